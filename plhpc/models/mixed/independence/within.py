"""An outcome's residuals within subjects, in the linear model that imitates its own."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.models.mixed.strata import LinearModel


class Within:
    """One outcome with q random effects, over its n usable rows in a sample."""

    def __init__(self, linear: LinearModel, sample: Sample) -> None:
        self.outcome, self.sample, self.usable = linear.outcome, sample, linear.usable
        self.projection, self._response = linear.projection, linear.response
        self._inverse = _inverse(self.projection.products[-1], len(self._response))
        self.residuals = self._residuals(self._response)
        """(rows,) free of the random effects, and of the covariates that vary within subjects."""

    def spread(self, values: Floats) -> Floats:
        """(..., n) to (..., rows), with zeros in the rows that are not usable."""
        if self.usable.all():
            return values
        spread = np.zeros((*values.shape[:-1], len(self.usable)))
        spread[..., self.usable] = values
        return spread

    def _residuals(self, response: Floats) -> Floats:
        columns, projected = self.projection.columns, self.projection.removed_from
        slopes = self._inverse @ (columns @ projected(response))
        # Where nothing is left but rounding, its products could still look consistent.
        residuals = projected(response - slopes @ columns)
        return self.spread(np.where(np.abs(residuals) > 1e-9, residuals, 0.0))

    def residuals_of(self, responses: Floats) -> Floats:
        """(rows,) what `residuals` would be for these (rows,) responses."""
        sample = replace(self.sample, responses={self.outcome.name: responses})
        return self._residuals(self.outcome.linearised(sample, self.usable)[1])

    @cached_property
    def noise(self) -> float:
        """The variance of a row's own error."""
        return float(self.residuals @ self.residuals / max(self.projection.freedom.sum(), 1.0))

    @cached_property
    def between(self) -> float:
        """The mean variance of a row's random part."""
        columns, response = self.projection.columns, self._response
        slopes = _inverse(columns @ columns.T, len(response)) @ (columns @ response)
        return float(np.var(response - slopes @ columns)) - self.noise


def _inverse(products: Floats, rows: int) -> Floats:
    """The inverse of working columns' products, in the directions in which they vary."""
    variances, axes = np.linalg.eigh(products)
    return (axes / np.where(variances > 1e-9 * (rows + 1), variances, np.inf)) @ axes.T
