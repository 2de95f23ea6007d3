"""Elementary functions of `Lanes`, good to a few units in the last place.

The C library has no portable vector versions, and calling it lane by lane would cost more than
all the rest of a kernel.
"""

import math
from typing import Any

from plhpc.models.compiled.cache import inline
from plhpc.models.compiled.lanes import Lanes, fill, into_exponent, split, where

_LOG_2 = math.log(2)
_LOG_2_HEAD = math.floor(_LOG_2 * 2**32) / 2**32  # times any exponent, it is still exact
_LOG_2_TAIL = 1.9082149292705877e-10  # the true log 2, less the head
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves round(x) + 1023 in a float's lowest bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(1, 13))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))


@inline
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The larger in each lane. NaN in `a` is passed on."""
    return where(a < b, b, a)


@inline
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The smaller in each lane. NaN in `a` is passed on."""
    return where(a > b, b, a)


@inline
def polynomial(x: Lanes, coefficients: Any) -> Lanes:
    """Σ c_k x^k for an even number of coefficients, as two chains that run side by side."""
    square = x * x
    even, odd = fill(coefficients[-2]), fill(coefficients[-1])
    for k in range(len(coefficients) - 4, -1, -2):
        even = even * square + coefficients[k]
        odd = odd * square + coefficients[k + 1]
    return even + x * odd


@inline
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """(2^n, e^r - 1), where x = n log 2 + r."""
    x = minimum(maximum(x, -300.0), 300.0)
    biased = x * (1 / _LOG_2) + _ROUNDER
    n = biased - _ROUNDER
    r = x - n * _LOG_2_HEAD - n * _LOG_2_TAIL
    return into_exponent(biased), r * polynomial(r, _EXP_SERIES)


@inline
def exp(x: Lanes) -> Lanes:
    """e^x, with x held within ±300 so that squares neither overflow nor turn subnormal."""
    power, excess = _exp_parts(x)
    return power * excess + power


@inline
def expm1(x: Lanes) -> Lanes:
    """e^x - 1, with x held as in `exp`."""
    power, excess = _exp_parts(x)
    return power * excess + (power - 1.0)


@inline
def log(x: Lanes) -> Lanes:
    """The natural logarithm; NaN unless x is positive."""
    mantissa, exponent = split(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return where(x > 0.0, exponent * _LOG_2 + s * polynomial(s * s, _ATANH_SERIES), math.nan)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x)"""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded
