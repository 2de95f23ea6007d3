"""How much each possible response counts, when the missed ones are predicted.

The doubly robust score is E(U | H_1) + Σ w_l (E(U | H_l) - E(U | H_l-1)), with w = R / π, and
w = R gives E(U | the history seen). Either is the expectation of U under signed weights that
follow the predictive chain, and at each seen visit move w (y - predicted) from 0 to 1.
Arrays end in an axis of 1 + m, as in `weights`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from plhpc.design import Floats, Integers
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.bahadur.working import WorkingModel


@dataclass(frozen=True)
class Imputed:
    """The weights of a padded series."""

    series: VisitSeries
    total: Floats
    """(rows, 1 + m) 1, or 0 for a subject who missed the first visit."""
    probabilities: Floats
    """(rows, 2, 1 + m) the predicted chance of a 1, after a 0 and after a 1."""
    surprises: Floats
    """(rows, 1 + m) w (y - predicted)"""
    means: Floats
    """(rows, 1 + m) the weight of a 1."""

    @classmethod
    def of(
        cls, series: VisitSeries, weights: Floats, predictive: WorkingModel, coefficients: Floats
    ) -> "Imputed":
        """`weights` is w, with its derivatives in the coefficients that come before these."""
        rows, before = weights.shape
        columns = predictive.columns.reshape(rows, 2, -1)
        probability = expit(columns @ coefficients)[..., None]
        slopes = probability * (1 - probability) * columns
        probabilities = np.concatenate(
            [probability, np.zeros((rows, 2, before - 1)), slopes], axis=2
        )
        weights = np.pad(weights, ((0, 0), (0, len(coefficients))))

        residuals = -probabilities[np.arange(rows), np.roll(series.response, 1).astype(np.int64)]
        residuals[:, 0] += series.response
        surprises = _times(weights, residuals)

        total = series.table(weights)[series.subject, 0]
        means = total * series.response[:, None]
        for visit in range(1, series.visits):
            now, last = (slice(at, None, series.visits) for at in (visit, visit - 1))
            after_0, after_1 = probabilities[now, 0], probabilities[now, 1]
            expected = _times(total[now] - means[last], after_0) + _times(means[last], after_1)
            means[now] = expected + surprises[now]
        return cls(series, total, probabilities, surprises, means)

    def margins(self, full: bool) -> tuple[Floats, Floats]:
        pairs = 1 if full else self.series.visits - 1
        return pairs * self.total, pairs * self.means

    def cells(self, first: Integers, second: Integers) -> tuple[Integers, Floats]:
        from plhpc.models.bahadur.loops import imputed_cells

        chain = self.total, self.probabilities, self.surprises, self.means
        weights = imputed_cells(first, second, self.series.response, *chain)
        return np.tile(np.arange(4), (len(first), 1)), weights

    def histories(self, subjects: slice) -> tuple[Floats, Floats]:
        arrays = (
            self.series.response.astype(np.int64),
            self.total,
            self.probabilities,
            self.surprises,
        )
        response, total, probabilities, surprises = (self.series.table(a)[subjects] for a in arrays)
        each = np.arange(len(response))
        # A history's number has a bit for each visit, the first lowest. `own` is the one seen.
        own = response[:, 0]
        weights = total[:, :1] * (own[:, None] == np.arange(2))[..., None]
        for visit in range(1, self.series.visits):
            previous = np.arange(2**visit) >> (visit - 1)
            ones = _times(weights, probabilities[:, visit, previous])
            ones[each, own] += surprises[:, visit]
            weights = np.concatenate([weights - ones, ones], axis=1)
            own = own + (response[:, visit] << visit)
        signs = all_histories(self.series.visits)
        return np.broadcast_to(signs, (len(each), *signs.shape)), weights


def all_histories(visits: int) -> Floats:
    """(2 ** visits, visits) of 1 and -1, with the first visit changing fastest."""
    return 2.0 * (np.arange(2**visits)[:, None] >> np.arange(visits) & 1) - 1


def _times(a: Floats, b: Floats) -> Floats:
    """The product rule."""
    product = a[..., :1] * b
    product[..., 1:] += a[..., 1:] * b[..., :1]
    return product
