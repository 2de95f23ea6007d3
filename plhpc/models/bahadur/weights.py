"""How much each term counts, when only the responses that were seen are used.

Weights depend on the m coefficients of the working models. So each has a last axis of 1 + m: its
value, then its derivatives.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from plhpc.design import Floats, Integers
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.bahadur.working import WorkingModel

NO_WEIGHT = 1e-12
"""Below this a weight is rounding error, and its outcome need not be possible."""
_LARGEST_LOG_WEIGHT = 100.0  # far beyond any estimate; it keeps a wild trial step finite


class Weights(Protocol):
    def margins(self, full: bool) -> tuple[Floats, Floats]:
        """(rows, 1 + m) the trials and the events in each visit's logistic term."""

    def cells(self, first: Integers, second: Integers) -> tuple[Integers, Floats]:
        """For n pairs, (n, c) outcomes coded 2 y_first + y_second, and (n, c, 1 + m) weights."""

    def histories(self, subjects: slice) -> tuple[Floats, Floats]:
        """(n, c, visits) series of 1, -1 or 0 for unknown, and their (n, c, 1 + m) weights."""


def inverse_probabilities(
    series: VisitSeries, hazard: WorkingModel, coefficients: Floats
) -> Floats:
    """(rows, 1 + p) R / π: zero at a missed visit, else 1 over the chance of staying so long."""
    eta = np.where(hazard.fitted, hazard.design @ coefficients, -np.inf)
    logs = np.logaddexp(0, eta).cumsum(axis=1).clip(max=_LARGEST_LOG_WEIGHT)
    slopes = (expit(eta)[..., None] * hazard.design).cumsum(axis=1)
    values = series.seen * np.exp(logs.ravel())
    return values[:, None] * np.insert(slopes.reshape(len(values), -1), 0, 1.0, axis=1)


@dataclass(frozen=True)
class ObservedTerms:
    """Each term counts by the weight of the last visit that it needs."""

    series: VisitSeries
    cases: str
    weights: Floats
    """(rows, 1 + m)"""
    scheduled: bool
    """Whether a visit that is absent was missed. In a cluster with no times it never existed."""

    @classmethod
    def unweighted(cls, series: VisitSeries, cases: str, scheduled: bool) -> "ObservedTerms":
        counts = series.seen
        if cases == "complete":
            counts = (series.lengths == series.visits)[series.subject]
        return cls(series, cases, counts[:, None].astype(float), scheduled)

    @classmethod
    def weighted(cls, series: VisitSeries, cases: str, weights: Floats) -> "ObservedTerms":
        """From the `inverse_probabilities` of a padded series."""
        if cases == "complete":
            weights = series.table(weights)[series.subject, -1]
        return cls(series, cases, weights, scheduled=True)

    def margins(self, full: bool) -> tuple[Floats, Floats]:
        trials = self.weights if full else self._pair_trials()
        return trials, trials * self.series.response[:, None]

    def cells(self, first: Integers, second: Integers) -> tuple[Integers, Floats]:
        outcomes = 2 * self.series.response[first] + self.series.response[second]
        return outcomes.astype(np.int64)[:, None], self.weights[second, None]

    def histories(self, subjects: slice) -> tuple[Floats, Floats]:
        series = self.series
        seen, weights = series.table(series.seen)[subjects], series.table(self.weights)[subjects]
        signs = (seen * (2 * series.table(series.response)[subjects] - 1))[:, None]
        if self._unweighted:
            return signs, weights.max(axis=1, keepdims=True)
        if self.cases == "complete":
            return signs, weights[:, -1:]
        # Σ w_l U(y_l given the earlier) = Σ (w_l - w_l+1) U(y_1, ..., y_l)
        return signs * np.tri(series.visits), -np.diff(weights, axis=1, append=0)

    @property
    def _unweighted(self) -> bool:
        return self.weights.shape[1] == 1

    def _pair_trials(self) -> Floats:
        """A visit's logistic term enters once for each pair that it counts in."""
        series = self.series
        if self.cases != "pairs" and self.scheduled:
            return (series.visits - 1) * self.weights
        if self._unweighted:
            partners = series.lengths[series.subject] - 1
            return np.maximum(partners, self.cases != "pairs")[:, None] * self.weights
        weights = series.table(self.weights)
        later = weights[:, ::-1].cumsum(axis=1)[:, ::-1] - weights
        return series.visit[:, None] * self.weights + later.reshape(self.weights.shape)
