"""A mixed model's starts near each of two maxima, where its error strata are in conflict."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plhpc.design import Booleans, Floats, Sample
from plhpc.estimation.objective import Rival
from plhpc.models.error_strata import Projection, Strata
from plhpc.models.mixed.families.base import Outcome


@dataclass(frozen=True)
class LinearModel:
    """The one that imitates an outcome's own model, over its n usable rows in a sample."""

    outcome: Outcome
    usable: Booleans
    """(rows,)"""
    projection: Projection
    response: Floats
    """(n,)"""


def linear_models(outcomes: Iterable[Outcome], sample: Sample) -> Iterator[LinearModel]:
    """Give that of each outcome. Neighbours with the same design share one projection."""
    last: LinearModel | None = None
    for outcome in outcomes:
        usable = sample.usable(outcome.response)
        columns, response = outcome.linearised(sample, usable)
        if (
            last is not None
            and last.outcome.random.terms is outcome.random.terms
            and np.array_equal(last.usable, usable)
            and np.array_equal(last.projection.columns, columns)
        ):
            projection = last.projection
        else:
            effects = outcome.random.working(sample, usable).T
            projection = Projection(sample.subject[usable], sample.subjects, effects, columns)
        yield (last := LinearModel(outcome, usable, projection, response))


def rival_starts(outcomes: Sequence[Outcome], samples: Iterable[Sample]) -> dict[str, Any]:
    """Find starts near both maxima of each outcome that may have two, as JSON values.

    A start holds the outcome's own working parameters and its effects' working deviations. They
    alternate between following the change within subjects and the trend between them.
    """
    for outcome in outcomes:
        outcome.check()
    exposed = [outcome for outcome in outcomes if _has_varying_covariate(outcome)]
    totals: dict[str, Strata] = {}
    for sample in samples:
        for outcome in outcomes:
            outcome.check_values(sample.responses[outcome.name][sample.usable(outcome.response)])
        for linear in linear_models(exposed, sample):
            name, strata = linear.outcome.name, Strata.of(linear.projection, linear.response)
            totals[name] = totals[name] + strata if name in totals else strata
    starts: dict[str, Any] = {}
    for outcome in exposed:
        strata = totals[outcome.name]
        for beta, squares in strata.conflict(outcome.noise_variance):
            own, scale = outcome.start_near(beta, math.sqrt(squares[-1]))
            sds = scale * np.sqrt(strata.effect_variances(squares))
            starts.setdefault(outcome.name, []).append({"own": own.tolist(), "sds": sds.tolist()})
    return starts


def rivals_of(outcomes: Sequence[Outcome]) -> tuple[Rival, ...]:
    """A component's rival starts, given its outcomes in the order of its working coordinates.

    Outcomes that follow one covariate can share the cost of a large random effect, so they are
    first moved all together, and then one at a time.
    """
    each: list[list[Rival]] = []
    parameter, effect, own = 0, 0, sum(len(o.parameters) for o in outcomes)
    for outcome in outcomes:
        size, q = len(outcome.parameters), outcome.random.size
        if outcome.rivals:
            entries = range(own + _triangle(effect), own + _triangle(effect + q))
            positions = (*range(parameter, parameter + size), *entries)
            slopes = tuple(
                position for position, p in enumerate(outcome.parameters, parameter) if p.column
            )
            each.append(
                [Rival(positions, _values(start, effect), slopes) for start in outcome.rivals]
            )
        parameter, effect = parameter + size, effect + q
    together = [_merged([rivals[end] for rivals in each]) for end in (0, 1) if len(each) > 1]
    return (*together, *(rival for rivals in each for rival in rivals))


def _has_varying_covariate(outcome: Outcome) -> bool:
    terms = outcome.response.terms
    return any(any(terms[role].varying) for role in ("fixed", "thresholds") if role in terms)


def _triangle(size: int) -> int:
    return size * (size + 1) // 2


def _values(start: Mapping[str, Any], before: int) -> tuple[float, ...]:
    """An outcome's own parameters, and its rows of L, which follow `before` other rows."""
    rows = [[0.0] * row + [sd] for row, sd in enumerate(start["sds"], before)]
    return (*start["own"], *(entry for row in rows for entry in row))


def _merged(rivals: Sequence[Rival]) -> Rival:
    return Rival(
        tuple(position for rival in rivals for position in rival.positions),
        tuple(value for rival in rivals for value in rival.values),
        tuple(position for rival in rivals for position in rival.slopes),
    )
