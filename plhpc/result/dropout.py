"""The warning that subfits disagree because dropout follows an outcome which some of them lack.

It takes three findings, and each is sought only after the cheaper ones. The subfits that hold the
outcome put some coefficient over a standard error from the others; the number of a subject's
visits is associated with that outcome; and the gap is more than chance. Asking about one outcome,
with the gap's own variance, has far more power than the test of all parameters in `agreement`.

Shapes: L outcomes, C regression coefficients, M partitions, and R reported parameters of all
components side by side.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from plhpc.design import Floats, Integers, OutcomeSummary, Sample
from plhpc.errors import InputError
from plhpc.estimation.covariance import Contribution
from plhpc.estimation.inference import f_tail
from plhpc.store.record import Record
from plhpc.store.spec import FitSpec
from plhpc.tables.display import format_number, listed

LEVEL = 0.05
"""Of the test of the gaps, over all the coefficients together."""
_CLEAR_ASSOCIATION = 3.0  # standard errors
_ENOUGH_SUBJECTS = 5_000  # no further partitions are read once they hold this many


@dataclass(frozen=True)
class _Sides:
    """Each coefficient's average over the subfits that hold each outcome, and over the rest."""

    coefficients: Integers
    """(C,) their positions among the parameters."""
    holding: Floats
    """(L, C)"""
    lacking: Floats
    gaps: Floats
    """(L, C) in standard errors; zero where the outcome is in all of its subfits, or in none."""

    @classmethod
    def of(cls, record: Record) -> "_Sides":
        spec, average, stack = record.spec, record.average, record.average.stack
        coefficients = np.flatnonzero([bool(parameter.column) for parameter in spec.parameters])
        number = {name: m for m, name in enumerate(spec.layout.responses)}
        members = np.array([[number[name] for name in each.outcomes] for each in spec.components])
        slots = np.flatnonzero(np.isin(stack.parameter, coefficients))
        cells = members[stack.component[slots]].T, coefficients.searchsorted(stack.parameter[slots])

        weights, (share, total) = (
            average.weights[:, slots],
            np.zeros((2, len(number), len(coefficients))),
        )
        np.add.at(share, cells, weights.sum(axis=0))
        np.add.at(total, cells, (weights * average.subfits.values[:, slots]).sum(axis=0))
        share[np.isclose(share, 0) | np.isclose(share, 1)] = np.nan
        holding, lacking = total / share, (average.estimates[coefficients] - total) / (1 - share)
        gaps = np.nan_to_num(np.abs(holding - lacking) / record.std_errors[coefficients])
        return cls(coefficients, holding, lacking, gaps)


def dropout_cautions(record: Record) -> Iterator[str]:
    spec, outcomes = record.spec, list(record.spec.layout.responses)
    if len(spec.components) <= spec.options.segments or not spec.options.keep_scores:
        return
    sides = _Sides.of(record)
    if not len(suspects := np.flatnonzero((sides.gaps > 1).any(axis=1))):
        return
    suspects = suspects[_associations(record, [outcomes[m] for m in suspects]) > _CLEAR_ASSOCIATION]
    if not len(suspects):
        return

    # Correlated outcomes are all associated with dropout. The one to blame moves the others most.
    m = suspects[(sides.gaps[suspects] ** 2).sum(axis=1).argmax()]
    apart = np.argsort(-sides.gaps[m])[: np.count_nonzero(sides.gaps[m] > 1)]
    positions, gaps = sides.coefficients[apart], (sides.holding - sides.lacking)[m, apart]
    ratios = gaps**2 / _variances(record, outcomes[m], positions)
    p_values = f_tail(ratios, 1, spec.reference.df[positions]) * np.count_nonzero(sides.gaps[m])
    if len(biased := apart[p_values < LEVEL]):
        yield f"{_finding(record, sides, m, biased)} {_remedy(spec, outcomes[m])}"


def _first_partitions(spec: FitSpec) -> tuple[range, float]:
    """Enough partitions to estimate a variance, and their share of the subjects."""
    totals = np.cumsum([partition.subjects for partition in spec.partitions])
    count = min(len(totals), 1 + int(np.searchsorted(totals, _ENOUGH_SUBJECTS)))
    return range(count), totals[count - 1] / totals[-1]


def _associations(record: Record, outcomes: Sequence[str]) -> Floats:
    """Give the absolute z statistic of each outcome's association with length of follow-up."""
    responses, parts = record.spec.layout.responses, []
    for sample in map(record.blocks.sample, _first_partitions(record.spec)[0]):
        seen = np.any([sample.usable(response) for response in responses.values()], axis=0)
        visits = np.bincount(sample.subject[seen], minlength=sample.subjects)
        parts.append([_visit_scores(sample, responses[name], visits) for name in outcomes])
    scores = np.hstack(parts)
    spread = np.linalg.norm(scores, axis=1)
    return np.abs(scores.sum(axis=1)) / np.where(spread > 0, spread, math.inf)


def _visit_scores(sample: Sample, response: OutcomeSummary, visits: Integers) -> Floats:
    """(subjects,) least-squares scores for adding the number of `visits` to the fixed effects.

    Their mean is zero when dropout depends on those covariates alone. It needs no order of visits.
    """
    rows, terms = sample.usable(response), response.terms["fixed"]
    subject = sample.subject[rows]
    if len(np.unique(visits[subject])) < 2:
        return np.zeros(sample.subjects)
    covariates = sample.matrices[terms.formula][rows] - terms.center
    design = np.column_stack([np.ones(len(subject)), covariates @ np.linalg.inv(terms.spread)])
    both = np.column_stack([sample.observed(response)[rows], visits[subject]])
    residuals = both - design @ np.linalg.lstsq(design, both)[0]
    return np.bincount(subject, residuals.prod(axis=1), sample.subjects).astype(float)


def _variances(record: Record, outcome: str, positions: Integers) -> Floats:
    """Find the variances of some coefficients' gaps, allowing for clusters and few subjects."""
    spec, average, stack = record.spec, record.average, record.average.stack
    holds = np.array([outcome in each.outcomes for each in spec.components])[stack.component]
    holding = stack.total(average.weights * holds)[stack.parameter]
    divisors = np.where(np.isin(stack.parameter, positions), holding - ~holds, math.inf)
    (partitions, share), variances = _first_partitions(spec), np.zeros(len(positions))
    for m in partitions:
        block, subjects = partial(record.blocks.block, m), spec.partitions[m].subjects
        gaps = Contribution(stack, average.weights[m] / divisors, block, subjects)
        variances += (gaps.influence(positions) ** 2).sum(axis=0) / share
    return variances * np.maximum(record.std_errors[positions] ** 2 / record.sandwich[positions], 1)


def _finding(record: Record, sides: _Sides, m: int, biased: Integers) -> str:
    """Say how outcome m moves the `biased` coefficients, of which the first moves most."""
    spec, positions, worst = record.spec, sides.coefficients[biased], (m, biased[0])
    first, *others = (spec.parameters[position].name for position in positions)
    holding, lacking = (
        format_number(side[worst], record.std_errors[positions[0]])
        for side in (sides.holding, sides.lacking)
    )
    return (
        f"Dropout is associated with {list(spec.layout.responses)[m]}, so the subfits that lack it "
        f"may be biased: {first} is {holding} with it and {lacking} without, a gap of "
        f"{sides.gaps[worst]:.1f} standard errors."
    ) + f" They also differ on {listed(others)}." * bool(others)


def _remedy(spec: FitSpec, outcome: str) -> str:
    anchor = (*spec.options.anchor, outcome)
    try:
        spec.model_spec.bind(spec.layout, spec.options.model_copy(update={"anchor": anchor}))
    except InputError:
        return (
            "As an anchor it would need too many numerical dimensions, so take each outcome's "
            f"coefficients from a fit that pairs it with {outcome}."
        )
    names = ", ".join(f'"{name}"' for name in anchor)
    return f"Keep it in every subfit with anchor = [{names}], under [fit]."
