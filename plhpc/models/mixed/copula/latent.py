"""The margins of outcomes with a latent distribution, and of Gaussian outcomes."""

import math
from collections.abc import Callable

from plhpc.models.compiled.cache import callback, inline
from plhpc.models.compiled.elementary import exp, expm1, log, minimum
from plhpc.models.compiled.lanes import Lanes, Mask, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.copula import fields as f
from plhpc.models.mixed.copula.scores import MARGIN, to_normal_score

_NAME = "correlated residuals"
_CLOGLOG_MEDIAN = math.log(math.log(2))


@inline
def _set(limit: Table, value: Lanes, d_eta: Lanes, d_eta2: Lanes) -> None:
    limit[f.VALUE], limit[f.D_ETA], limit[f.D_ETA2] = value, d_eta, d_eta2
    limit[f.D_TAU], limit[f.D_ETA_TAU], limit[f.D_TAU2] = 0.0, 0.0, 0.0


def _interval(score: Callable[[Table, Lanes], None]) -> Callable[..., Lanes]:
    """The body of a margin whose one limit is eta, or whose two are eta - tau and eta."""

    @inline
    def both_limits(limits: Table, kind: int, eta: Lanes, tau: float) -> Lanes:
        for side in range(2):
            if kind & (1 << side):
                limit, shifted = limits[side], kind == f.BOTH and side == f.LOWER
                score(limit, eta - tau if shifted else eta)
                if shifted:
                    limit[f.D_TAU], limit[f.D_ETA_TAU] = -limit[f.D_ETA], -limit[f.D_ETA2]
                    limit[f.D_TAU2] = limit[f.D_ETA2]
        return eta

    return both_limits


@inline
def _from_tail(limit: Table, above: Mask, log_tail: Lanes, hazard: Lanes, slope: Lanes) -> None:
    """`hazard` is the density over the tail, and `slope` the derivative of the log density."""
    first = where(above, -hazard, hazard)
    _set(limit, log_tail, first, first * slope)
    to_normal_score(limit, above)


@inline
def _logit_score(limit: Table, x: Lanes) -> None:
    larger = 1.0 / (1.0 + exp(-abs(x)))
    slope = where(x > 0.0, 1.0 - 2.0 * larger, 2.0 * larger - 1.0)
    _from_tail(limit, x > 0.0, log(larger) - abs(x), larger, slope)


@inline
def _probit_score(limit: Table, x: Lanes) -> None:
    _set(limit, x, fill(1.0), fill(0.0))


@inline
def _cloglog_score(limit: Table, x: Lanes) -> None:
    rate, above = exp(minimum(x, 50.0)), x > _CLOGLOG_MEDIAN
    below = -expm1(-rate)
    hazard = where(above, rate, rate * (1.0 - below) / below)
    _from_tail(limit, above, where(above, -rate, log(below)), hazard, 1.0 - rate)


_logit, _probit, _cloglog = map(_interval, (_logit_score, _probit_score, _cloglog_score))


@callback(MARGIN, _NAME)
def logit(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    return _logit(limits, kind, eta, tau)


@callback(MARGIN, _NAME)
def probit(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    return _probit(limits, kind, eta, tau)


@callback(MARGIN, _NAME)
def cloglog(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    return _cloglog(limits, kind, eta, tau)


@callback(MARGIN, _NAME)
def normal(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    score, shape, scale = limits[f.LOWER], limits[f.UPPER], math.exp(-tau)
    residual = (y - eta) * scale
    _set(score, residual, fill(-scale), fill(0.0))
    score[f.D_TAU], score[f.D_ETA_TAU], score[f.D_TAU2] = -residual, scale, residual
    _set(shape, fill(tau), fill(0.0), fill(0.0))
    shape[f.D_TAU] = 1.0
    return eta
