"""Fitted values, and Dunn and Smyth's randomised quantile residuals.

Residuals at the estimated random effects are shrunken, and not normal even under a true model.
At one draw from the effects' posterior they are standard normal, and so is that draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from scipy import special

from plhpc.data.matrices.new_data import read_columns
from plhpc.design import Floats, Integers, OutcomeSummary, Sample
from plhpc.errors import InputError, warn
from plhpc.models.mixed.joint_effects import JointEffects
from plhpc.models.mixed.model import MixedModel
from plhpc.result.ids import in_order, typed_ids
from plhpc.result.marginal.grid import chosen_outcomes, typed, typed_levels
from plhpc.result.patients.effects import fitted_subjects, ignored_rho
from plhpc.result.prediction import FittedModel

_LEAST_TAIL = 1e-15  # which puts a discrete residual within ±8


@dataclass(frozen=True)
class OutcomeFit:
    """One outcome's n usable rows."""

    rows: Integers
    """(n,) their places in the sample."""
    observed: Floats
    """(n,) levels are counted from 0, and successes are a share of the trials."""
    fitted: Floats
    """(n, levels or 1) each subject's own probabilities or mean."""
    population: Floats
    """(n, levels or 1) the same, given the covariates alone."""
    quantile_residuals: Floats
    """(n,)"""


@dataclass(frozen=True)
class SampleFit:
    """How the model fits some subjects. An event has no fitted values, and is left out."""

    sample: Sample
    outcomes: dict[str, OutcomeFit]
    effects: dict[str, Floats]
    """(subjects,) the draw of each random effect that varies, in its standard deviations."""

    @classmethod
    def of(cls, fitted: FittedModel, sample: Sample, rng: np.random.Generator) -> "SampleFit":
        model, responses = fitted.model, fitted.record.spec.layout.responses
        if not isinstance(model, MixedModel):
            fits = {name: _marginal(fitted, sample, each, rng) for name, each in responses.items()}
            return cls(sample, fits, {})
        effects = JointEffects(model, fitted.values, sample)
        drawn, fits, standardised = effects.draw(rng), {}, {}
        for outcome in (each for each in model.outcomes if not each.response.event):
            values, block = effects.values_of(outcome), effects.block(outcome)
            # A normal score is not part of its outcome's own regression.
            shift = (outcome.random.columns(sample) * drawn[sample.subject, block]).sum(axis=1)
            shift *= not outcome.response.once
            y = sample.responses[outcome.name]
            given = outcome.expect(values, sample, np.zeros(len(y)), shift)
            if outcome.scale == "real":
                scores = (y - given[:, 0]) / values[-1]
            elif outcome.response.levels:
                scores = _level_scores(given, y, rng)
            else:
                above = [outcome.exceedance(values, sample, shift, (y - k).clip(0)) for k in (0, 1)]
                scores = _scores(above[0], np.where(y > 0, above[1], 1.0), rng)
            mean, variance = effects.random_part(outcome, sample, sample.subject)
            own = outcome.expect(values, sample, variance, mean)
            fits[outcome.name] = _usable(fitted, sample, outcome.response, own, scores)
            for a in range(block.start, block.stop) if not outcome.response.once else ():
                if sd := np.sqrt(effects.prior[a, a]):
                    standardised[effects.names[a]] = drawn[:, a] / sd
        return cls(sample, fits, standardised)


def _marginal(
    fitted: FittedModel, sample: Sample, response: OutcomeSummary, rng: np.random.Generator
) -> OutcomeFit:
    """Find residuals with no subjects' effects. The response has levels or is a Poisson count."""
    y, expected = (
        sample.responses[response.outcome],
        fitted.expected(sample, response.outcome, True),
    )
    if response.levels:
        scores = _level_scores(expected, y, rng)
    else:
        mean = expected[:, 0]
        at_least = np.where(y > 0, special.gammainc(y.clip(1), mean), 1.0)
        scores = _scores(special.gammainc(y + 1, mean), at_least, rng)
    return _usable(fitted, sample, response, expected, scores)


def _usable(
    fitted: FittedModel, sample: Sample, response: OutcomeSummary, own: Floats, scores: Floats
) -> OutcomeFit:
    rows = np.flatnonzero(sample.usable(response))
    population = fitted.expected(sample, response.outcome, averaged=True)
    observed = sample.observed(response)
    return OutcomeFit(rows, observed[rows], own[rows], population[rows], scores[rows])


def _level_scores(probabilities: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    levels = np.arange(probabilities.shape[1])
    above, at_least = ((probabilities * (levels > y[:, None] - k)).sum(axis=1) for k in (0, 1))
    return _scores(above, at_least, rng)


def _scores(above: Floats, at_least: Floats, rng: np.random.Generator) -> Floats:
    """The normal score of a uniform draw between P(Y > y) and P(Y >= y)."""
    tail = above + rng.random(len(above)) * (at_least - above)
    return -special.ndtri(tail.clip(_LEAST_TAIL, 1 - _LEAST_TAIL))


def mean_of(expected: Floats) -> Floats:
    """(rows,) from (rows, levels or 1): the mean, with levels counted from 0."""
    return expected[:, 0] if expected.shape[1] == 1 else expected @ np.arange(expected.shape[1])


def checked_outcomes(fitted: FittedModel, named: Sequence[str]) -> list[str]:
    spec = fitted.record.spec
    chosen = chosen_outcomes(spec, [*map(str, named)])
    kept = [name for name in chosen if not spec.layout.responses[name].event]
    if not kept or (named and kept != chosen):
        raise InputError(
            "The time to an event has no residuals here. The report sets its fitted survival "
            "against Kaplan-Meier, and Result.accuracy checks its predictions."
        )
    return kept


def residuals_table(fitted: FittedModel, named: Sequence[str], seed: int) -> pd.DataFrame:
    """A row for each outcome, subject and visit, in that order."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed should be a whole number from 0 up, not {seed!r}.")
    spec, outcomes = fitted.record.spec, checked_outcomes(fitted, named)
    if caution := ignored_rho(fitted):
        warn(caution)
    rng, ids, parts = np.random.default_rng(seed), list[str](), []
    for sample, labels in fitted_subjects(fitted):
        fits = SampleFit.of(fitted, sample, rng).outcomes
        for name in outcomes:
            fit, levels = fits[name], typed_levels(spec.layout.responses[name].levels)
            codes = fit.observed.astype(np.intp) if levels else np.zeros(len(fit.rows), np.intp)
            times = {} if sample.time is None else {"time": sample.time[fit.rows]}
            if times and spec.layout.responses[name].once:  # which belongs to no visit
                times["time"] = np.full(len(fit.rows), np.nan)
            columns = {
                "subject": len(ids) + sample.subject[fit.rows],
                **times,
                "outcome": name,
                "level": np.array(levels or [None], dtype=object)[codes],
                "observed": fit.observed,
                "fitted": mean_of(fit.fitted),
                "population": mean_of(fit.population),
                "residual": fit.observed - mean_of(fit.fitted),
                "quantile_residual": fit.quantile_residuals,
            }
            parts.append(pd.DataFrame(columns))
        ids += labels

    table = pd.concat(parts, ignore_index=True)
    subject, outcome = (
        table.subject.to_numpy(),
        pd.Index(outcomes).get_indexer(pd.Index(table.outcome)),
    )
    table["subject"] = pd.Series(typed_ids(ids)).array.take(subject)
    column = read_columns(spec.recipe).get(spec.layout.time or "")
    if column and column.kind != "number":
        seen = table.time.dropna().unique().tolist()
        table["time"] = table.time.map(dict(zip(seen, typed(column, seen), strict=True)))
    order = np.lexsort((np.argsort(in_order(ids))[subject], outcome))
    return table.take(order).reset_index(drop=True)
