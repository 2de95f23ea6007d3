"""What the fitted model says of given covariates, and of each subject."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from plhpc.design import Floats, Integers, Sample
from plhpc.errors import InputError, warn
from plhpc.estimation.correlation import Correlations
from plhpc.estimation.inference import interval
from plhpc.models.base import Model
from plhpc.store.record import Record
from plhpc.validation import suggest

if TYPE_CHECKING:
    import pandas as pd

_STEP = 1e-3
"""Of the central differences, in standard errors."""
_ROUNDING = 1e-6
"""A parameter that moves a prediction by less, in standard errors, takes no part in it."""
INTERVAL_SCALES = {"ordinal": "logit", "binary": "logit", "count": "log", "real": "identity"}


@dataclass(frozen=True)
class FittedModel:
    """The model of a record, at its estimates."""

    record: Record

    @cached_property
    def continuous(self) -> set[str]:
        """The outcomes that are measured in units of their own."""
        return {
            request.outcome
            for request in self.record.spec.model_spec.requests()
            if request.scale == "real" and request.status is None
        }

    @cached_property
    def model(self) -> Model:
        return self.record.spec.bind()

    @cached_property
    def values(self) -> Floats:
        """(P,) the estimates, with the nearest valid correlation matrix in place of their own."""
        values = self.record.average.estimates.copy()
        correlations = Correlations.of(self.record.spec.parameters, values)
        estimated = correlations.positions >= 0
        values[correlations.positions[estimated]] = correlations.nearest_valid()[estimated]
        return values

    def expected(self, sample: Sample, outcome: str, averaged: bool) -> Floats:
        """(rows, categories or 1) probabilities, or the mean."""
        return self.model.predict(self.values, sample, outcome, averaged)

    def free(self, outcome: str) -> Integers:
        """Find an outcome's parameters, less those on the boundary, which count as known."""
        own = [parameter.outcome == outcome for parameter in self.record.spec.parameters]
        return np.flatnonzero(own & (self.record.std_errors > 0))

    def slopes(self, function: Callable[[Floats], Floats], positions: Integers) -> Floats:
        """Differentiate a (...) function of the (P,) values in m of them, to give (..., m)."""

        def slope(position: int) -> Floats:
            step = np.zeros_like(self.values)
            step[position] = _STEP * self.record.std_errors[position]
            up, down = function(self.values + step), function(self.values - step)
            return (up - down) / (2 * step[position])

        return np.stack([slope(position) for position in positions.tolist()], axis=-1)

    def std_errors(self, sample: Sample, outcome: str, averaged: bool) -> tuple[Floats, Floats]:
        """Give those of `expected` by the delta method, and their degrees of freedom."""
        record, free = self.record, self.free(outcome)
        slopes = self.slopes(lambda at: self.model.predict(at, sample, outcome, averaged), free)
        variances = np.sum((slopes @ record.covariance(free)) * slopes, axis=-1)
        errors = np.sqrt(np.maximum(variances, 0))
        moves = np.abs(slopes) * record.std_errors[free] > _ROUNDING * errors[..., None]
        return errors, record.spec.reference.df_of(free, slopes * moves)


def predictions(
    fitted: FittedModel, data: Any, outcomes: Sequence[str], averaged: bool, level: float
) -> "pd.DataFrame":
    """A row for each outcome, row of `data` and category."""
    import pandas as pd

    from plhpc.data.matrices.histories import names_subjects
    from plhpc.data.matrices.new_data import build_matrices

    spec = fitted.record.spec
    scales = {request.outcome: request.predicted_scale for request in spec.model_spec.requests()}
    for outcome in outcomes:
        if outcome not in scales:
            raise InputError(f'There is no outcome "{outcome}". {suggest(str(outcome), scales)}')
    markers = [name for name, each in spec.layout.responses.items() if not each.event]
    responses = [spec.layout.responses[outcome] for outcome in outcomes or markers or scales]
    formulas = {terms.formula: None for each in responses for terms in each.predictors}
    matrices = build_matrices(spec.recipe, data, list(formulas))
    if names_subjects(spec.recipe, data, formulas):
        advice = " For each subject's own, give history=True, or their visits as the history."
        warn(
            f'predict does not use "{spec.subject}": these predictions depend on the covariates '
            f"alone.{advice * (spec.model_spec.kind == 'mixed')}"
        )
    parts = []
    for response in responses:
        own = {terms.formula: matrices[terms.formula] for terms in response.predictors}
        complete = ~np.isnan(np.hstack(list(own.values())).sum(axis=1))
        sample = _new_subjects({formula: matrix[complete] for formula, matrix in own.items()})
        expected = fitted.expected(sample, response.outcome, averaged)
        estimate, error, df = np.full((3, len(complete), expected.shape[1]), np.nan)
        estimate[complete] = expected
        error[complete], df[complete] = fitted.std_errors(sample, response.outcome, averaged)
        scale = INTERVAL_SCALES[scales[response.outcome]]
        low, high = interval(estimate, error, df, scale, level)
        labels = response.levels[-expected.shape[1] :] or ("",)
        figures = {"estimate": estimate, "std_error": error, "ci_low": low, "ci_high": high}
        columns = {
            "row": np.repeat(np.arange(len(complete)), len(labels)),
            "outcome": response.outcome,
            "level": labels * len(complete),
        }
        parts.append(pd.DataFrame(columns | {k: v.ravel() for k, v in figures.items()}))
    return pd.concat(parts, ignore_index=True)


def _new_subjects(matrices: dict[str, Floats]) -> Sample:
    rows = len(next(iter(matrices.values())))
    return Sample(rows, subject=np.arange(rows), time=None, responses={}, matrices=matrices)


def random_effects(fitted: FittedModel) -> "pd.DataFrame":
    """A row for each subject, and a column for each random effect."""
    import pandas as pd

    spec, blocks, parts = fitted.record.spec, fitted.record.blocks, []
    for partition in range(len(spec.partitions)):
        if not (means := fitted.model.random_effects(fitted.values, blocks.sample(partition))):
            raise InputError("This model has no random effects to estimate for each subject.")
        parts.append(pd.DataFrame(means, pd.Index(blocks.subjects(partition), name=spec.subject)))
    # Shorter labels first puts whole numbers in their order, though they are text.
    return pd.concat(parts).sort_index().sort_index(key=lambda ids: ids.str.len(), kind="stable")
