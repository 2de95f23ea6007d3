"""Intervals and tests from an estimate, its standard error and its degrees of freedom.

Infinite degrees of freedom stand for plain large-sample inference: the normal distribution, tests
on the reported scale, and intervals on the log scale that never reach zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from plhpc.design import Floats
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


_POWERS = {"sd": 2, "variance": 1}
"""The scales of parameters that can be zero, with the power that makes a variance of each."""
_RELATIVE_ERRORS = (0.25, 0.5)
"""Of a variance. Between these, its interval passes from the log scale to the shifted one."""


@dataclass(frozen=True)
class Inference:
    """Seven (n,) arrays, with NaN wherever a figure would mean nothing."""

    estimate: Floats
    std_error: Floats
    z: Floats
    p_value: Floats
    ci_low: Floats
    ci_high: Floats
    df: Floats


def scale_of(parameter: Parameter) -> str:
    """Name the scale of a parameter's interval. A variance component's may reach zero."""
    if parameter.scale != "log":
        return parameter.scale
    return {"sd": "sd", "dispersion": "variance", "theta": "variance"}.get(parameter.kind, "log")


def critical_value(level: float, df: Floats | float = np.inf) -> Floats:
    """Find how many standard errors a two-sided interval reaches to each side."""
    from scipy.special import ndtri, stdtrit

    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level should lie between 0 and 1, such as 0.95, not {level!r}.")
    probability = (1 + float(level)) / 2
    return np.where(np.isinf(df), ndtri(probability), stdtrit(df, probability))


def f_tail(ratio: Floats | float, numerator: Floats | int, denominator: Floats | float) -> Floats:
    """Find the probability of a larger F. With an infinite denominator, F is χ²/`numerator`."""
    from scipy.special import chdtrc, fdtrc

    limit = chdtrc(numerator, numerator * ratio)
    return np.where(np.isinf(denominator), limit, fdtrc(numerator, denominator, ratio))


def interval(
    estimate: Floats, std_error: Floats, df: Floats, scale: str, level: float = 0.95
) -> tuple[Floats, Floats]:
    """Find limits that are symmetric on `scale`, by the delta method."""
    with np.errstate(all="ignore"):
        if power := _POWERS.get(scale):
            low, high = _variance_ratios(power * std_error / estimate, df, level)
            return estimate * low ** (1 / power), estimate * high ** (1 / power)
        forward, back, slope = SCALES[scale]
        center, reach = forward(estimate), critical_value(level, df) * std_error * slope(estimate)
        return back(center - reach), back(center + reach)


def _variance_ratios(relative_error: Floats, df: Floats, level: float) -> tuple[Floats, Floats]:
    """Find the limits of a variance component v, as multiples of it.

    What is nearly a multiple of χ² is not v but v + c, where c is the error variance of a subject's
    own estimate. Its relative error is √(2/df), which gives c. So the interval is symmetric in
    log(v + c), and is cut at zero. For a well determined v, c is dropped.
    """
    share = np.minimum(np.sqrt(2 / df) / relative_error, 1)  # v / (v + c)
    shifted = np.where(np.isinf(df), 0, np.interp(relative_error, _RELATIVE_ERRORS, (0, 1)))
    share = shifted * share + (1 - shifted)
    reach = critical_value(level, df) * relative_error * share
    low, high = ((np.exp(each) - (1 - share)) / share for each in (-reach, reach))
    return np.maximum(low, 0), high


def intervals(
    estimate: Floats, std_error: Floats, df: Floats, scales: Sequence[str], level: float = 0.95
) -> tuple[Floats, Floats]:
    """Find the limits of (..., P) estimates, for P parameters that each have their own scale."""
    low, high = np.empty_like(estimate, dtype=float), np.empty_like(estimate, dtype=float)
    for scale in set(scales):
        on = np.s_[..., np.array(scales) == scale]
        low[on], high[on] = interval(estimate[on], std_error[on], df[on], scale, level)
    return low, high


def t_ratios(
    estimate: Floats, std_error: Floats, df: Floats, scales: Sequence[str], null: float = 0.0
) -> Floats:
    """Standardise the (..., P) distances from `null`; a correlation's on Fisher's scale."""
    forward, _, slope = SCALES["fisher"]
    on_fisher = (np.array(scales) == "fisher") & np.isfinite(df) & (abs(null) < 1)
    with np.errstate(all="ignore"):
        stretched = (forward(estimate) - forward(np.array(null))) / slope(estimate)
        distance = np.where(on_fisher, stretched, estimate - null)
        return np.where(std_error > 0, distance / std_error, np.nan)


def infer(
    parameters: Sequence[Parameter],
    estimate: Floats,
    std_error: Floats,
    df: Floats,
    level: float = 0.95,
) -> Inference:
    """Test against zero, and find intervals. An estimate whose error is NaN gets neither."""
    scales = [scale_of(parameter) for parameter in parameters]
    tested = np.array([parameter.tested for parameter in parameters], dtype=bool) & (std_error > 0)
    z = np.where(tested, t_ratios(estimate, std_error, df, scales), np.nan)
    p_value = f_tail(z**2, 1, df)
    low, high = intervals(estimate, std_error, df, scales, level)
    return Inference(
        estimate, std_error, z, p_value, low, high, np.where(np.isnan(std_error), np.nan, df)
    )


def true_level(df: int, draws: int) -> float:
    """How often a 5% chi-squared test rejects when its covariance comes from so many draws.

    This is Hotelling's distribution, which is exact for normal draws and a guide for others.
    """
    from scipy.special import chdtri, fdtrc

    if df >= draws:
        return 1.0
    return float(fdtrc(df, draws - df, chdtri(df, 0.05) * (draws - df) / (df * (draws - 1))))
