"""A power curve through simulated rejections, and where it crosses a target.

The probit of power is a straight line in √n for a normal test of one parameter, and nearly so over
a short range for any other. Its likelihood is profiled over the crossing, which gives limits that
hold even when the line is flat or every replicate rejects.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, log_ndtr, ndtr, ndtri

from plhpc.design import Floats, Integers

_NEAREST = 4
"""The line is fitted to this many sizes, those nearest to the crossing."""
_REACH = 4
"""A crossing is sought up to this factor beyond the sizes that were simulated."""
_STEEPEST = 12.0
"""The most that the probit may fall between the crossing and no subjects at all."""


@dataclass(frozen=True)
class PowerCurve:
    """A crossing or limit is 0 or infinite where it is too far beyond the sizes to be placed."""

    target: float
    subjects: float
    low: float
    """With `high`, the 95% Monte Carlo limits of `subjects`."""
    high: float
    fall: float
    """Of the probit of power, from the crossing to no subjects."""

    @classmethod
    def through(
        cls, sizes: Integers, rejections: Integers, replicates: int, target: float, alpha: float
    ) -> "PowerCurve":
        """Fit the (n,) rejections of a test at the level `alpha`."""
        rough = cls._fitted(sizes, rejections, replicates, target, alpha)
        near = np.argsort(np.abs(np.log(sizes / np.clip(rough.subjects, sizes.min(), sizes.max()))))
        return cls._fitted(
            sizes[near[:_NEAREST]], rejections[near[:_NEAREST]], replicates, target, alpha
        )

    @classmethod
    def _fitted(
        cls, sizes: Integers, rejections: Integers, replicates: int, target: float, alpha: float
    ) -> "PowerCurve":
        crossings = np.geomspace(sizes.min() / _REACH, sizes.max() * _REACH, 1000)
        # With no subjects, a test can do no better than reject by chance.
        falls = np.geomspace(ndtri(target) - ndtri(alpha), _STEEPEST, 50)
        loglik = np.zeros((len(crossings), len(falls)))
        for size, count in zip(sizes, rejections, strict=True):
            probit = ndtri(target) + np.outer(np.sqrt(size / crossings) - 1, falls)
            loglik += count * log_ndtr(probit) + (replicates - count) * log_ndtr(-probit)
        profile = loglik.max(axis=1)
        inside = np.flatnonzero(2 * (profile.max() - profile) <= chdtri(1, 0.05))
        # If all reject, the likelihood rises to the edge, though rounding may hide that.
        best = 0 if (rejections == replicates).all() else int(profile.argmax())
        crossings[0], crossings[-1] = 0, math.inf
        found = crossings[[best, inside[0], inside[-1]]].tolist()
        return cls(target, found[0], found[1], found[2], float(falls[loglik[best].argmax()]))

    @property
    def is_placed(self) -> bool:
        return 0 < self.subjects < math.inf

    def power(self, sizes: Floats) -> Floats:
        return ndtr(ndtri(self.target) + self.fall * (np.sqrt(sizes / self.subjects) - 1))
