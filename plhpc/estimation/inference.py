"""Intervals and tests from an estimate and its covariance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist

import numpy as np

from plhpc.design import Booleans, Floats
from plhpc.errors import InputError
from plhpc.parameters import Parameter


def _logit(p: Floats) -> Floats:
    return np.log(p) - np.log1p(-p)


def _expit(x: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -x))


# By scale: the transformation, its inverse, and its derivative.
SCALES: dict[str, tuple[Callable[[Floats], Floats], ...]] = {
    "identity": (np.positive, np.positive, np.ones_like),
    "log": (np.log, np.exp, np.reciprocal),
    "fisher": (np.arctanh, np.tanh, lambda r: 1 / (1 - r * r)),
    "logit": (_logit, _expit, lambda p: 1 / (p * (1 - p))),
}


@dataclass(frozen=True)
class Inference:
    """Six (n,) arrays, with NaN wherever a figure would mean nothing."""

    estimate: Floats
    std_error: Floats
    z: Floats
    p_value: Floats
    ci_low: Floats
    ci_high: Floats


def critical_value(level: float) -> float:
    """How many standard errors a two-sided interval reaches to each side."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level should lie between 0 and 1, such as 0.95, not {level!r}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)


def interval(
    estimate: Floats, std_error: Floats, scale: str, level: float = 0.95
) -> tuple[Floats, Floats]:
    """Limits that are symmetric on `scale`, by the delta method."""
    forward, back, slope = SCALES[scale]
    with np.errstate(all="ignore"):
        center, reach = forward(estimate), critical_value(level) * std_error * slope(estimate)
        return back(center - reach), back(center + reach)


def intervals(
    estimate: Floats, std_error: Floats, scales: Sequence[str], level: float = 0.95
) -> tuple[Floats, Floats]:
    """Limits of (..., P) estimates, for P parameters that each have their own scale."""
    low, high = np.empty_like(estimate, dtype=float), np.empty_like(estimate, dtype=float)
    for scale in set(scales):
        on = np.array(scales) == scale
        low[..., on], high[..., on] = interval(estimate[..., on], std_error[..., on], scale, level)
    return low, high


def infer(
    parameters: Sequence[Parameter],
    estimate: Floats,
    variance: Floats,
    boundary: Booleans,
    level: float = 0.95,
) -> Inference:
    """Errors, tests against zero and intervals. An estimate on the boundary gets none of them."""
    std_error = np.sqrt(np.where(boundary, np.nan, variance))
    tested = np.array([parameter.tested for parameter in parameters], dtype=bool)
    z = np.divide(
        estimate, std_error, out=np.full_like(std_error, np.nan), where=tested & (std_error > 0)
    )
    p_value = np.array([math.erfc(value) for value in (np.abs(z) / math.sqrt(2)).tolist()])
    low, high = intervals(estimate, std_error, [each.scale for each in parameters], level)
    return Inference(estimate, std_error, z, p_value, low, high)


def true_level(df: int, draws: int) -> float:
    """How often a 5% chi-squared test rejects when its covariance comes from so many draws.

    This is Hotelling's distribution, which is exact for normal draws and a guide for others.
    """
    from scipy.special import chdtri, fdtrc

    if df >= draws:
        return 1.0
    return float(fdtrc(df, draws - df, chdtri(df, 0.05) * (draws - df) / (df * (draws - 1))))
