"""Fit the integration rule to each subject's posterior.

On a lattice of step h the trapezoid rule's error falls as exp(-2πs/h + s²/2) for a bell of unit
width that stays smooth up to s from the real axis. Steps are chosen to make that about
exp(-precision). This is only a forecast: the solver measures the error by raising `precision`.
"""

import math

from plhpc.models.compiled.cache import part
from plhpc.models.compiled.elementary import log, maximum, minimum
from plhpc.models.compiled.lanes import Lanes, anywhere, fill
from plhpc.models.mixed.kernel.records import PRESENT
from plhpc.models.mixed.kernel.rows import loading
from plhpc.models.mixed.kernel.state import LaneBatch, Posterior, Rule, clear

_STEEPEST_SHARED = 4.0  # a correlation of 0.97; beyond it, too few nodes would recur
MARGIN = 1.5  # tails are cut this much further out than the forecast error


@part
def trapezoid_step(strip: Lanes, precision: Lanes) -> Lanes:
    """The step for a bell of unit width that stays smooth up to `strip`."""
    s = minimum(strip, math.sqrt(2.0 * precision))
    return 2.0 * math.pi * s / (precision + 0.5 * s * s)


@part
def strip_of(batch: LaneBatch, m: int) -> Lanes:
    """How far outcome m's density stays smooth in eta."""
    o, visits = batch.outcomes[m], fill(0.0)
    if o.strip_of_one == math.inf:
        return fill(math.inf)
    for t in range(batch.starts[m], batch.starts[m + 1]):
        visits += batch.rows[t, PRESENT]
    return o.strip_of_many + (o.strip_of_one - o.strip_of_many) / math.sqrt(maximum(visits, 1.0))


@part
def _strip(batch: LaneBatch, post: Posterior, k: int) -> Lanes:
    """How far the integrand stays smooth along coordinate k, in posterior deviations."""
    strip = fill(math.inf)
    for m in range(len(batch.outcomes)):
        o = batch.outcomes[m]
        if o.end > k:
            reach = fill(1e-9)
            for t in range(batch.starts[m], batch.starts[m + 1]):
                along = fill(0.0)
                for j in range(k, o.end):
                    along += loading(batch, m, t, j) * post.covariance_root[j, k]
                reach = maximum(reach, abs(along))
            strip = minimum(strip, strip_of(batch, m) / reach)
    return strip


@part
def _share(batch: LaneBatch, post: Posterior, rule: Rule, m: int) -> bool:
    """Shear outcome m's coordinates so that its b ignores the earlier ones, if that is gentle."""
    o, factor = batch.outcomes[m], batch.factor
    for k in range(o.effect, o.end):
        for j in range(k):
            if anywhere(abs(factor[k, j]) >= _STEEPEST_SHARED * abs(factor[k, k])):
                return False
    cancel = post.spare[0]
    for j in range(o.effect):
        for k in range(o.effect, o.end):
            rest, within = -factor[k, j], fill(0.0)
            for i in range(o.effect, k):
                rest -= factor[k, i] * cancel[i]
                within += rule.shear[k, i] * cancel[i]
            cancel[k] = rest / factor[k, k]
            shear = cancel[k] - within
            rule.drift[k, j] = (rule.shear[k, j] - shear) / rule.step[k]
            rule.shear[k, j] = shear
    return True


@part
def lay_rule(batch: LaneBatch, post: Posterior, rule: Rule, precision: float) -> Lanes:
    """Set the rule, and return the log volume of its cell."""
    d = batch.d
    # For a sharp posterior the Hessian is a small difference of large terms, and needs more.
    sharpness = fill(1.0)
    for k in range(d):
        sharpness = maximum(sharpness, post.root[k, k])
    needed = precision + 2.0 * log(sharpness)
    rule.floor[0] = -needed - MARGIN if batch.outcomes[0].points == 0 else fill(-math.inf)

    volume = fill(1.0)
    for m in range(len(batch.outcomes)):
        o = batch.outcomes[m]
        for k in range(o.effect, o.end):
            rule.step[k] = post.covariance_root[k, k]
            if o.points == 0:
                rule.step[k] *= trapezoid_step(_strip(batch, post, k), needed)
            volume *= rule.step[k]
            clear(rule.drift[k], d)
            for j in range(k):
                rule.shear[k, j] = -post.root[k, j] * post.covariance_root[k, k]
        rule.shared[m] = m > 0 and o.points == 0 and _share(batch, post, rule, m)
    return log(volume)
