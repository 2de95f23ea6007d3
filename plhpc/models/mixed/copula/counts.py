"""The margins of counts, with mean exp(eta) and dispersion tau².

The distribution function has no closed derivative in the dispersion. So the probabilities are
summed from the count outwards, each with its own derivatives, until the rest is negligible.
"""

import math

from plhpc.models.compiled.cache import callback, inline, part
from plhpc.models.compiled.elementary import exp, expm1, log, log1p, minimum
from plhpc.models.compiled.lanes import Lanes, anywhere, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.copula import fields as f
from plhpc.models.mixed.copula.scores import MARGIN, to_normal_score
from plhpc.models.mixed.densities.negative_binomial import log_ratio

_NAME = "correlated residuals of counts"
_RARE = -12.0  # an upper tail that starts below this log probability is summed, not subtracted
_NEGLIGIBLE = 1e-17
_MOST_TERMS = 1_000_000

Mean = tuple[Lanes, Lanes, Lanes, float]
"""The mean, 1 / (1 + dispersion × mean), the mean² times the slope of `log_ratio`, and tau."""


@inline
def _gamma_term(j: float, tau: float) -> tuple[float, float]:
    """The first two derivatives in tau of log(1 + tau² j)."""
    share = j / (1.0 + tau * tau * j)
    return 2.0 * tau * share, 2.0 * share - (2.0 * tau * share) ** 2


@part
def _add(limit: Table, weight: Lanes, j: float, gamma: tuple[float, float], at: Mean) -> None:
    """Add the probability of j and its derivatives. `gamma` sums `_gamma_term` below j."""
    mean, damping, slope, tau = at
    damped, d_eta = mean * damping, (j - mean) * damping
    spread = damped * (1.0 + tau * tau * j)
    d_dispersion = -j * damped - slope
    d_tau = 2.0 * tau * d_dispersion + gamma[0]
    d_tau2 = 2.0 * d_dispersion + 4.0 * (spread * damped + 2.0 * slope) + gamma[1]
    limit[f.VALUE] += weight
    limit[f.D_ETA] += weight * d_eta
    limit[f.D_TAU] += weight * d_tau
    limit[f.D_ETA2] += weight * (d_eta * d_eta - spread * damping)
    limit[f.D_ETA_TAU] += weight * d_eta * (d_tau - 2.0 * tau * damped)
    limit[f.D_TAU2] += weight * (d_tau * d_tau + d_tau2)


@part
def _add_tail(
    limit: Table, weight: Lanes, y: float, step: float, gamma: tuple[float, float], at: Mean
) -> None:
    """Add the counts beyond y, up or down by `step`, where y itself has this `weight`."""
    damped, tau, j = at[0] * at[1], at[3], y
    factor = damped if step > 0 else 1.0 / damped
    while j + step >= 0 and j < _MOST_TERMS and anywhere(weight > _NEGLIGIBLE * limit[f.VALUE]):
        lesser = min(j, j + step)
        ratio, term = (1.0 + tau * tau * lesser) / (lesser + 1.0), _gamma_term(lesser, tau)
        weight = where(weight > 1e-200, weight * factor * (ratio if step > 0 else 1 / ratio), 0.0)
        j, gamma = j + step, (gamma[0] + step * term[0], gamma[1] + step * term[1])
        _add(limit, weight, j, gamma, at)


@part
def _limits(limits: Table, y: float, kind: int, eta: Lanes, tau: float, dispersed: bool) -> None:
    constant, gamma = -math.lgamma(y + 1.0), (0.0, 0.0)
    for j in range(int(y) if dispersed else 0):
        term = _gamma_term(j, tau)
        constant += math.log1p(tau * tau * j)
        gamma = gamma[0] + term[0], gamma[1] + term[1]
    eta = minimum(eta, 50.0)
    mean = exp(eta)
    x = tau * tau * mean
    logarithm = log1p(x)
    ratio, slope = log_ratio(x, logarithm)
    at = mean, 1.0 / (1.0 + x), mean * mean * slope, tau
    log_probability = constant + y * (eta - logarithm) - mean * ratio
    log_next = log_probability + eta - logarithm + math.log((1.0 + tau * tau * y) / (y + 1.0))
    up = where(mean < y + 1.0, where(log_next < _RARE, 1.0, 0.0), 0.0)

    lower, upper = limits[f.LOWER], limits[f.UPPER]
    for field in range(f.FIELDS):
        lower[field] = 0.0
    _add_tail(lower, 1.0 - up, y, -1.0, gamma, at)
    _add_tail(lower, up, y, 1.0, gamma, at)
    for field in range(f.FIELDS):
        upper[field] = lower[field]
    _add(lower, up, y, gamma, at)
    _add(upper, 1.0 - up, y, gamma, at)

    for side in range(2):
        if kind & (1 << side):
            limit = limits[side]
            log_tail = log_probability + log(limit[f.VALUE])
            large, other = log_tail > -math.log(2.0), -expm1(log_tail)
            scale = where(large, (other - 1.0) / other, 1.0) / limit[f.VALUE]
            for field in range(1, f.FIELDS):
                limit[field] *= scale
            limit[f.VALUE] = where(large, log(other), log_tail)
            to_normal_score(limit, where(large, 1.0 - up, up) > fill(0.5))


@callback(MARGIN, _NAME)
def poisson(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    _limits(limits, y, kind, eta, tau, False)
    return eta


@callback(MARGIN, _NAME)
def negative_binomial(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    _limits(limits, y, kind, eta, tau, True)
    return eta
