"""The normal distribution's tail, for `Lanes`, with full relative accuracy however far out."""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from plhpc.models.compiled.cache import inline
from plhpc.models.compiled.elementary import exp, log, polynomial
from plhpc.models.compiled.lanes import Lanes, where

_PIVOT = 5.0
_DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)


def _interpolate() -> tuple[float, ...]:
    """(x + pivot) times Mills' ratio is very smooth in t = (x - pivot) / (x + pivot)."""

    def smooth(t: Any) -> Any:
        x = _PIVOT * (1 + t) / (1 - t)
        return (x + _PIVOT) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))

    chebyshev = np.polynomial.chebyshev
    return tuple(float(c) for c in chebyshev.cheb2poly(chebyshev.chebinterpolate(smooth, 21)))


_SERIES = _interpolate()


@inline
def mills_ratio(x: Lanes) -> Lanes:
    """Φ(-x) / φ(x), for x that is positive or next to 0."""
    scale = 1.0 / (x + _PIVOT)
    return scale * polynomial((x - _PIVOT) * scale, _SERIES)


@inline
def lower_tail(x: Lanes) -> tuple[Lanes, Lanes]:
    """(log Φ(x), φ(x) / Φ(x))"""
    mills = mills_ratio(abs(x))
    exponent = -0.5 * x * x
    height = _DENSITY_AT_ZERO * exp(exponent)
    left = x < 0.0
    factor = where(left, _DENSITY_AT_ZERO * mills, 1.0 - height * mills)
    return where(left, exponent, 0.0) + log(factor), where(left, _DENSITY_AT_ZERO, height) / factor
