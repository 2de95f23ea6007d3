"""Degrees of freedom for any combination of one outcome's coefficients, however they are coded.

Satterthwaite's figure is quartic in the weights, and so too large to keep. But the retained part r
is a ratio of two quadratic forms, and by the Cauchy-Schwarz inequality the degrees of freedom are
at least r / (1 - r).

Shapes: k coefficients, and m of them in the combinations.
"""

from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Retention:
    """The working model's covariance of some coefficients, and what a sandwich misses of it."""

    positions: Integers
    """(k,) among the model's parameters, ascending."""
    covariance: Floats
    """(k, k)"""
    missed: Floats
    """(k, k)"""
    most_df: float

    def least_df(self, positions: Integers, weights: Floats) -> Floats:
        """Bound those of (..., m) combinations from below. Give 0 where the design cannot tell."""
        own = np.ix_(*[np.searchsorted(self.positions, positions)] * 2)
        variance, missed = (
            np.sum((weights @ form[own]) * weights, axis=-1)
            for form in (self.covariance, self.missed)
        )
        # Thresholds share the design's intercept, so their differences leave only rounding.
        telling = missed > _ROUNDING * weights**2 @ self.missed[own].diagonal()
        ratios = np.divide(variance, missed, out=np.ones_like(variance), where=telling)
        return np.minimum(ratios - 1, self.most_df)
