"""Predictions for given subjects, from all the outcomes in their histories.

A subject's linear predictor is taken as normal. Its variance is that of the posterior, plus what
the error of the estimates adds by the delta method (Kass and Steffey's first-order correction).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from plhpc.data.matrices.histories import read_occasions
from plhpc.design import Floats, Integers, Sample
from plhpc.errors import InputError, warn
from plhpc.estimation.inference import critical_value
from plhpc.models.mixed.families.base import Outcome, least_count
from plhpc.models.mixed.families.poisson import Poisson
from plhpc.models.mixed.joint_effects import JointEffects, bands
from plhpc.models.mixed.model import MixedModel
from plhpc.result.ids import typed_ids
from plhpc.result.marginal.grid import chosen_outcomes, typed_levels
from plhpc.result.marginal.predictor import LinearPredictor
from plhpc.result.patients.effects import mixed_model
from plhpc.result.patients.histories import history_of
from plhpc.result.prediction import FittedModel
from plhpc.store.record import is_covariance_formed
from plhpc.tables.display import listed

FIGURES = ("estimate", "std_error", "ci_low", "ci_high", "pi_low", "pi_high")

_STEP = 0.01  # of central differences, in standard errors; far above the integrals' own error
_NODES = np.linspace(-8, 8, 161)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


def repeated_outcomes(
    fitted: FittedModel, model: MixedModel, named: Sequence[str]
) -> list[Outcome]:
    """Give those named, or else all that have a course over the visits."""
    known = {outcome.name: outcome for outcome in model.outcomes}
    chosen = [known[name] for name in chosen_outcomes(fitted.record.spec, [*map(str, named)])]
    for outcome in chosen if named else ():
        if outcome.response.once:
            advice = " Use Result.survival for it." * outcome.response.event
            raise InputError(
                f'A subject has "{outcome.name}" only once, so it has no course to predict.{advice}'
            )
    return [outcome for outcome in chosen if not outcome.response.once]


def formulas_of(outcomes: Sequence[Outcome]) -> list[str]:
    return list({terms.formula: None for each in outcomes for terms in each.response.predictors})


def forecast_table(
    fitted: FittedModel, data: Any, source: Any, named: Sequence[str], level: float
) -> pd.DataFrame:
    """A row for each outcome, row of `data` and category."""
    model, spec = mixed_model(fitted, "A prediction from a history"), fitted.record.spec
    outcomes = repeated_outcomes(fitted, model, named)
    rows, ids = read_occasions(spec.recipe, data, formulas_of(outcomes))
    history = history_of(fitted, source, None if ids is None else set(ids))
    if ids is None and len(history.ids) > 1:
        raise InputError(
            f'The rows to predict need the column "{spec.subject}", since the history has '
            f"{len(history.ids):,} subjects."
        )
    ids = ids or history.ids * rows.subjects
    number = {label: i for i, label in enumerate(history.ids)}
    if unknown := [label for label in dict.fromkeys(ids) if label not in number]:
        warn(
            f"The history has no visit of subject {listed(unknown)}, whose predictions therefore "
            "depend on the covariates alone."
        )
    subject = np.array([number.get(label, len(number)) for label in ids])
    found = forecasts(fitted, model, _with_stranger(history.sample), outcomes, rows, subject, level)

    parts = []
    for outcome, figures in zip(outcomes, found, strict=True):
        levels = typed_levels(outcome.response.levels) or [None]
        row = np.repeat(np.arange(len(ids)), len(levels))
        labels = {
            "row": row,
            "subject": pd.Series(typed_ids(ids)).array.take(row),
            "outcome": outcome.name,
            "level": np.array(levels * len(ids), dtype=object),
        }
        columns = dict(zip(FIGURES, figures.reshape(len(FIGURES), -1), strict=True))
        parts.append(pd.DataFrame(labels | columns))
    return pd.concat(parts, ignore_index=True)


def _with_stranger(sample: Sample) -> Sample:
    """Add a last subject of whom nothing is known."""
    blank = np.full(1, np.nan)
    matrices = {text: np.full((1, each.shape[1]), np.nan) for text, each in sample.matrices.items()}
    time, responses = None if sample.time is None else blank, dict.fromkeys(sample.responses, blank)
    return Sample.joined([sample, Sample(1, np.zeros(1, np.int64), time, responses, matrices)])


def forecasts(
    fitted: FittedModel,
    model: MixedModel,
    history: Sample,
    outcomes: Sequence[Outcome],
    rows: Sample,
    subject: Integers,
    level: float,
) -> list[Floats]:
    """Give each outcome's (FIGURES, rows, levels or 1), given each row's subject in `history`."""
    record, free = fitted.record, _uncertain(fitted)
    covariance, steps = record.covariance(free), _STEP * record.std_errors[free]
    found = [
        np.full((len(FIGURES), len(subject), len(outcome.response.levels) or 1), np.nan)
        for outcome in outcomes
    ]
    wanted, subject = np.unique(subject, return_inverse=True)
    history = history.take(wanted)
    for band in bands(model, history, wider=2):
        effects = JointEffects(model, fitted.values, history.take(band))
        slopes = effects.slopes(free, steps)
        for outcome, figures in zip(outcomes, found, strict=True):
            given = np.hstack([rows.matrices[text] for text in formulas_of([outcome])])
            at = np.flatnonzero(np.isin(subject, band) & ~np.isnan(given).any(axis=1))
            if not len(at):
                continue
            some, whose = rows.take(at), np.searchsorted(band, subject[at])
            shift, variance = effects.random_part(outcome, some, whose)
            z, own = outcome.random.columns(some), slopes[:, effects.block(outcome)]
            gradient = _direct_slopes(fitted, outcome, some, free)
            gradient += np.einsum("rq,rqm->rm", z, own[whose])[:, None]
            # Of an ordinal outcome's predictors, one for each threshold, the least certain counts.
            added = ((gradient @ covariance) * gradient).sum(axis=2).max(axis=1).clip(0)
            df = record.spec.reference.df[fitted.free(outcome.name)].min(initial=np.inf)
            values, sd = effects.values_of(outcome), np.sqrt(variance + added)
            reach = float(critical_value(level, np.array(df)))
            figures[0, at] = outcome.expect(values, some, variance, shift)
            figures[1:4, at] = _spread(outcome, values, some, shift, sd, reach)
            if outcome.closed_form:
                half = reach * np.hypot(sd, values[-1])[:, None]
                figures[4:, at] = figures[0, at] - half, figures[0, at] + half
            elif isinstance(outcome, Poisson):
                figures[4:, at, 0] = _count_limits(outcome, values, some, shift, sd, level)
    return found


def _uncertain(fitted: FittedModel) -> Integers:
    """Find the parameters whose error is allowed for. Those on the boundary count as known."""
    spec = fitted.record.spec
    kept = np.array([parameter.kind != "cov" for parameter in spec.parameters])
    if not is_covariance_formed(spec):
        warn("In a model this large, the intervals take the correlations as known.")
        kept &= [len(parameter.effects) < 2 for parameter in spec.parameters]
    return np.flatnonzero(kept & (fitted.record.std_errors > 0))


def _direct_slopes(fitted: FittedModel, outcome: Outcome, rows: Sample, free: Integers) -> Floats:
    """(rows, thresholds or 1, m) the derivatives of x'β in the free parameters."""
    predictor = LinearPredictor.of(fitted.record.spec, outcome.name)
    columns = {"": np.ones(rows.subjects)}
    for formula, names in predictor.formulas.items():
        columns.update(zip(names, rows.matrices[formula].T, strict=True))
    return predictor.weights(columns, rows.subjects) @ (predictor.positions[:, None] == free)


def _spread(
    outcome: Outcome, values: Floats, rows: Sample, shift: Floats, sd: Floats, reach: float
) -> Floats:
    """(3, rows, levels or 1) the deviation of the subject's own mean, and its limits.

    Those are its range over the predictor's interval, as a middle level's probability has a peak.
    """

    def means(scores: Floats) -> Floats:
        return np.array([outcome.expect(values, rows, 0 * sd, shift + z * sd) for z in scores])

    if outcome.closed_form:
        return np.array([sd[:, None], *means(np.array([-reach, reach]))])
    at_nodes, within = means(_NODES), means(np.linspace(-reach, reach, 41))
    centred = at_nodes - np.tensordot(_WEIGHTS, at_nodes, 1)
    return np.array([np.tensordot(_WEIGHTS, centred**2, 1) ** 0.5, within.min(0), within.max(0)])


def _count_limits(
    outcome: Outcome, values: Floats, rows: Sample, shift: Floats, sd: Floats, level: float
) -> Floats:
    """(2, rows) the quantiles of a new count, mixed over the predictor."""
    shifts, guess = shift + _NODES[:, None] * sd, outcome.expect(values, rows, 0 * sd, shift)[:, 0]

    def exceedance(count: Floats) -> Floats:
        return _WEIGHTS @ outcome.exceedance(values, rows, shifts, count)

    tails = np.outer([(1 + level) / 2, (1 - level) / 2], np.ones(len(sd)))
    return np.array([least_count(exceedance, tail, np.floor(guess)) for tail in tails])
