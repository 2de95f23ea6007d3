"""The tail of each link's latent distribution, below a cut x or `above` it."""

from plhpc.models.compiled.cache import inline
from plhpc.models.compiled.elementary import exp, expm1, log, log1p, minimum
from plhpc.models.compiled.lanes import Lanes, Mask, where
from plhpc.models.compiled.normal import lower_tail
from plhpc.models.mixed.densities.interval import Tail


@inline
def logit(x: Lanes, above: Mask) -> Tail:
    odds, inward = exp(-abs(x)), where(above, -x, x)
    larger = 1.0 / (1.0 + odds)
    smaller = odds * larger
    slope = where(x > 0.0, smaller - larger, larger - smaller)
    hazard = where(inward > 0.0, smaller, larger)
    return minimum(inward, 0.0) - log1p(odds), hazard, slope, 1.0 - 6.0 * smaller * larger


@inline
def probit(x: Lanes, above: Mask) -> Tail:
    log_tail, hazard = lower_tail(where(above, -x, x))
    return log_tail, hazard, -x, x * x - 1.0


@inline
def cloglog(x: Lanes, above: Mask) -> Tail:
    rate = exp(x)
    below = -expm1(-rate)
    hazard = where(above, rate, exp(x - rate) / below)  # as one, since exp has a floor
    slope = 1.0 - minimum(rate, 1e30)  # so that its cube stays finite where nothing depends on it
    log_tail = where(above, -rate, where(x < -40.0, x, log(below)))
    return log_tail, minimum(hazard, 1e30), slope, slope * (slope + 1) - 1
