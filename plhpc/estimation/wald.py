"""The Wald test of linear hypotheses, for fits and for the replicates of sweeps."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.hypotheses import Contrasts


@dataclass(frozen=True)
class Combinations:
    """The estimates of q linear combinations of the parameters."""

    values: Floats
    """(q,) NaN where one involves an undefined parameter."""
    covariance: Floats
    """(q, q) NaN where one involves a parameter on the boundary."""

    @classmethod
    def of(
        cls, contrasts: Contrasts, estimates: Floats, covariance_of: Callable[[Integers], Floats]
    ) -> "Combinations":
        """Only the covariance of the parameters concerned is asked for."""
        weights, involved = contrasts.weights, contrasts.weights != 0
        own, inner = estimates[contrasts.positions], covariance_of(contrasts.positions)
        held = involved @ np.isnan(inner.diagonal())
        covariance = weights @ np.nan_to_num(inner) @ weights.T
        covariance[held] = covariance[:, held] = np.nan
        values = np.where(involved @ np.isnan(own), np.nan, weights @ np.nan_to_num(own))
        return cls(values, covariance)

    def test(self, value: float) -> tuple[float, float]:
        """The statistic and p-value of the hypothesis that each combination equals `value`."""
        return chi_square(self.values - value, self.covariance)


def chi_square(difference: Floats, covariance: Floats) -> tuple[float, float]:
    """d' V⁻¹ d and its p-value, for (q,) d and (q, q) V. Both are NaN when V is singular."""
    from scipy.special import chdtrc

    sds = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not np.all(sds > 0):
        return math.nan, math.nan
    # On the correlation scale, the units of a covariate cannot pass for singularity.
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(sds, sds))
    if eigenvalues[0] < 1e-13 * eigenvalues[-1]:
        return math.nan, math.nan
    statistic = float(np.sum((vectors.T @ (difference / sds)) ** 2 / eigenvalues))
    return statistic, float(chdtrc(len(difference), statistic))
