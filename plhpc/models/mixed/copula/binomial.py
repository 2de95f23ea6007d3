"""The margins of binomial totals.

A tail's probabilities are summed from its limit outwards, until the rest is negligible. Its
derivative in eta is a multiple of the first of them.
"""

import math
from collections.abc import Callable

from plhpc.models.compiled.cache import callback, inline, part
from plhpc.models.compiled.elementary import exp, expm1, log
from plhpc.models.compiled.lanes import Lanes, Mask, anywhere, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.copula import fields as f
from plhpc.models.mixed.copula.scores import MARGIN, to_normal_score
from plhpc.models.mixed.densities import tails
from plhpc.models.mixed.densities.interval import Tail
from plhpc.models.mixed.families.binomial import A_TRIAL

_NAME = "correlated residuals of binomial totals"
_NEGLIGIBLE = 1e-17


@part
def _at_most(count: float, trials: float, odds: Lanes) -> Lanes:
    """P(Y ≤ count) / P(Y = count), where `odds` are those against a success."""
    term, total = fill(1.0), fill(1.0)
    while count > 0 and anywhere(term > _NEGLIGIBLE * total):
        term = where(term > _NEGLIGIBLE, term * odds * (count / (trials - count + 1.0)), 0.0)
        total, count = total + term, count - 1.0
    return total


@part
def _score(limit: Table, k: float, n: float, yes: Tail, no: Tail) -> None:
    """The normal score of P(Y ≤ k), from the latent tails of a success and of a failure."""
    up, log_odds = exp(yes[0]) * (n + 1.0) < k + 1.0, yes[0] - no[0]
    total = where(
        up,
        _at_most(n - k - 1.0, n, where(up, exp(log_odds), 0.0)),
        _at_most(k, n, where(up, 0.0, exp(-log_odds))),
    )
    ways = math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)
    log_first = ways + k * yes[0] + (n - k - 1.0) * no[0]
    log_first += where(up, yes[0] + math.log((n - k) / (k + 1.0)), no[0])
    log_tail, d_eta = log_first + log(total), where(up, (k + 1.0) * yes[1], (k - n) * no[1]) / total

    large, other = log_tail > -math.log(2.0), -expm1(log_tail)
    d_eta *= where(large, (other - 1.0) / other, 1.0)
    limit[f.VALUE], limit[f.D_ETA] = where(large, log(other), log_tail), d_eta
    limit[f.D_ETA2] = d_eta * (k * yes[1] - (n - k - 1.0) * no[1] + yes[2])
    limit[f.D_TAU], limit[f.D_ETA_TAU], limit[f.D_TAU2] = 0.0, 0.0, 0.0
    to_normal_score(limit, where(up, 1.0, -1.0) * where(large, -1.0, 1.0) > 0.0)


def _margin(tail: Callable[[Lanes, Mask], Tail]) -> Callable[..., Lanes]:
    @inline
    def both_limits(limits: Table, y: float, kind: int, eta: Lanes) -> Lanes:
        successes = float(math.floor(y))
        yes, no = tail(eta, fill(0.0) > 0.0), tail(eta, fill(1.0) > 0.0)
        for side in range(2):
            if kind & (1 << side):
                _score(limits[side], successes - 1.0 + side, (y - successes) / A_TRIAL, yes, no)
        return eta

    return both_limits


_logit, _probit, _cloglog = map(_margin, (tails.logit, tails.probit, tails.cloglog))


@callback(MARGIN, _NAME)
def logit(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    return _logit(limits, y, kind, eta)


@callback(MARGIN, _NAME)
def probit(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    return _probit(limits, y, kind, eta)


@callback(MARGIN, _NAME)
def cloglog(limits: Table, y: float, kind: int, eta: Lanes, tau: float) -> Lanes:
    return _cloglog(limits, y, kind, eta)
