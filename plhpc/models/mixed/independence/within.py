"""An outcome's residuals within subjects, in the linear model that imitates its own."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.models.mixed.families.base import Outcome


class Within:
    """One outcome with q random effects, over its n usable rows in a sample."""

    def __init__(self, outcome: Outcome, sample: Sample) -> None:
        self.outcome, self.sample = outcome, sample
        self.usable = sample.usable(outcome.response)
        self.subject = sample.subject[self.usable]
        self.axes: list[Floats] = []
        """(n,) for each effect, orthonormal within each subject, or zero if not determined."""
        for effect in outcome.random.working(sample, self.usable).T:
            axis = self._projected(effect)
            squares = self.sums(axis**2)
            self.axes.append(
                axis / np.sqrt(np.where(squares > 1e-10, squares, np.inf))[self.subject]
            )
        self.freedom: Floats = np.maximum(1 - sum(axis**2 for axis in self.axes), 0.0)
        """(n,) one less each row's leverage: its share of the degrees of freedom."""

        self._columns, self._response = outcome.linearised(sample, self.usable)
        # The projection is orthogonal, so the columns' products need only their parts on the axes.
        parts = [np.array([self.sums(axis * x) for x in self._columns]) for axis in self.axes]
        self._products = self._columns @ self._columns.T
        within = self._products - sum(part @ part.T for part in parts if len(part))
        self._inverse = _inverse(within, len(self.subject))
        self.residuals = self._residuals(self._response)
        """(rows,) free of the random effects, and of the covariates that vary within subjects."""

    def sums(self, values: Floats) -> Floats:
        """(n,) to (subjects,)"""
        return np.bincount(self.subject, values, self.sample.subjects).astype(float, copy=False)

    def spread(self, values: Floats) -> Floats:
        """(..., n) to (..., rows), with zeros in the rows that are not usable."""
        if self.usable.all():
            return values
        spread = np.zeros((*values.shape[:-1], len(self.usable)))
        spread[..., self.usable] = values
        return spread

    def _projected(self, values: Floats) -> Floats:
        for axis in self.axes:
            values = values - axis * self.sums(axis * values)[self.subject]
        return values

    def _residuals(self, response: Floats) -> Floats:
        slopes = self._inverse @ (self._columns @ self._projected(response))
        # Where nothing is left but rounding, its products could still look consistent.
        residuals = self._projected(response - slopes @ self._columns)
        return self.spread(np.where(np.abs(residuals) > 1e-9, residuals, 0.0))

    def residuals_of(self, responses: Floats) -> Floats:
        """(rows,) what `residuals` would be for these (rows,) responses."""
        sample = replace(self.sample, responses={self.outcome.name: responses})
        return self._residuals(self.outcome.linearised(sample, self.usable)[1])

    @cached_property
    def noise(self) -> float:
        """The variance of a row's own error."""
        return float(self.residuals @ self.residuals / max(self.freedom.sum(), 1.0))

    @cached_property
    def between(self) -> float:
        """The mean variance of a row's random part."""
        rows = len(self.subject)
        slopes = _inverse(self._products, rows) @ (self._columns @ self._response)
        return float(np.var(self._response - slopes @ self._columns)) - self.noise


def _inverse(products: Floats, rows: int) -> Floats:
    """The inverse of working columns' products, in the directions in which they vary."""
    variances, axes = np.linalg.eigh(products)
    return (axes / np.where(variances > 1e-9 * (rows + 1), variances, np.inf)) @ axes.T
