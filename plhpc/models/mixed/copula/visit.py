"""The likelihood of two responses at one visit, given the random effects, and its derivatives.

`limits` has the normal scores of the first outcome's limits in rows 0 and 1, and the second's in
rows 2 and 3. Derivatives are first taken in those four and rho, and then carried to the predictors.
"""

import math

from numba import types

from plhpc.models.compiled.cache import callback, inline, part
from plhpc.models.compiled.elementary import exp, expm1, log, maximum
from plhpc.models.compiled.lanes import WIDTH, Lanes, anywhere, fill, lanes_type, where
from plhpc.models.compiled.normal import lower_tail, mills_ratio
from plhpc.models.compiled.one_lane import lane, with_lane
from plhpc.models.compiled.rectangle import LOG_ROOT_2PI, log_rectangle
from plhpc.models.compiled.tables import Table, TableType
from plhpc.models.mixed.copula import fields as f

# Plackett's integral loses digits for a rectangle whose squared distance from the origin exceeds
# the first of these, or whose probability over that under independence is below the second.
_FAR, _UNLIKELY = 50.0, 1e-6


@inline
def _sign(side: int) -> float:
    return 2.0 * side - 1.0


@part
def _log_interval(low: Lanes, high: Lanes, kind: int) -> Lanes:
    """log(Φ(high) - Φ(low)), taken in the tail where it does not cancel."""
    if kind == f.ABSENT:
        return fill(0.0)
    if kind != f.BOTH:
        return lower_tail(high if kind == f.ONLY_UPPER else -low)[0]
    mirror = low + high > 0.0
    wide, narrow = lower_tail(where(mirror, -low, high)), lower_tail(where(mirror, -high, low))
    return wide[0] + log(-expm1(narrow[0] - wide[0]))


@inline
def _ends(limits: Table, first: int, kind: int) -> tuple[Lanes, Lanes]:
    low = limits[first, f.VALUE] if kind & f.ONLY_LOWER else fill(-math.inf)
    return low, limits[first + 1, f.VALUE] if kind & f.ONLY_UPPER else fill(math.inf)


@part
def _log_rectangle(
    limits: Table, kind_a: int, kind_b: int, rho: float, rule: Table, n: int
) -> Lanes:
    """By Plackett's integral of the corners' densities over the correlations from 0 to rho."""
    (low_a, high_a), (low_b, high_b) = _ends(limits, 0, kind_a), _ends(limits, 2, kind_b)
    independent = _log_interval(low_a, high_a, kind_a) + _log_interval(low_b, high_b, kind_b)
    if kind_a == f.ABSENT or kind_b == f.ABSENT:
        return independent
    ratio = fill(1.0)
    for i in range(2):
        for j in range(2):
            if kind_a & (1 << i) and kind_b & (1 << j):
                a, b, corner = limits[i, f.VALUE], limits[2 + j, f.VALUE], fill(0.0)
                product, squares = a * b, a * a + b * b
                for point in range(n):
                    exponent = rule[point, 0] * product - rule[point, 1] * squares
                    corner += rule[point, 2] * exp(exponent - independent)
                ratio += _sign(i) * _sign(j) * corner
    result = independent + log(ratio)

    gap_a, gap_b = (
        maximum(maximum(low_a, -high_a), fill(0.0)),
        maximum(maximum(low_b, -high_b), fill(0.0)),
    )
    margin = where(gap_a * gap_a + gap_b * gap_b < _FAR, ratio, 0.0)
    if anywhere(margin < _UNLIKELY):
        if rho < 0:
            low_b, high_b = -high_b, -low_b
        for k in range(WIDTH):
            if lane(margin, k) < _UNLIKELY and lane(independent, k) > f.IMPOSSIBLE:
                box = lane(low_a, k), lane(high_a, k), lane(low_b, k), lane(high_b, k)
                exact = log_rectangle(*box, 1 - abs(rho), math.exp(lane(independent, k)))
                result = with_lane(result, k, exact)
    return result


@part
def _smaller_tail(x: Lanes, sd: float) -> Lanes:
    """A normal tail over its density at x: that below x, or else minus that above a positive x."""
    return where(x < 0.0, sd, -sd) * mills_ratio(abs(x) * (1.0 / sd))


@part
def _rectangle(
    limits: Table, kind_a: int, kind_b: int, rho: float, log_p: Lanes, out: Table
) -> None:
    """The derivatives of a rectangle's probability, divided by it."""
    variance = 1.0 - rho * rho
    root, precision = math.sqrt(variance), 1.0 / variance
    for at in range(4):
        first, kind, other_kind = (2, kind_a, kind_b) if at < 2 else (0, kind_b, kind_a)
        if kind & (1 << at % 2):
            x, (low, high) = limits[at, f.VALUE], _ends(limits, first, other_kind)
            density = _sign(at % 2) * exp(-0.5 * x * x - LOG_ROOT_2PI - log_p)
            inside = where(low - rho * x < 0.0, where(high - rho * x < 0.0, 0.0, density), 0.0)
            out[f.GRADIENT, at] = inside
    for i in range(2):
        for j in range(2):
            if kind_a & (1 << i) and kind_b & (1 << j):
                a, b = limits[i, f.VALUE], limits[2 + j, f.VALUE]
                a_given_b, b_given_a = a - rho * b, b - rho * a
                exponent = -0.5 * (a * a + precision * b_given_a * b_given_a) - log_p
                corner = _sign(i) * _sign(j) / (2 * math.pi * root) * exp(exponent)
                out[f.GRADIENT, i] += corner * _smaller_tail(b_given_a, root)
                out[f.GRADIENT, 2 + j] += corner * _smaller_tail(a_given_b, root)
                out[f.GRADIENT, f.RHO] += corner
                out[2 + j, i] = corner
                out[i, i] -= rho * corner
                out[2 + j, 2 + j] -= rho * corner
                out[f.RHO, i] -= precision * corner * a_given_b
                out[f.RHO, 2 + j] -= precision * corner * b_given_a
                out[f.RHO, f.RHO] += precision * corner * (rho + precision * a_given_b * b_given_a)
    for at in range(4):
        out[at, at] -= limits[at, f.VALUE] * out[f.GRADIENT, at]


@part
def _beside_point(limits: Table, kind: int, rho: float, out: Table) -> Lanes:
    """The log probability of an interval given a Gaussian score, and its relative derivatives."""
    w, scale = limits[2, f.VALUE], 1.0 / math.sqrt(1.0 - rho * rho)
    ends = scale * (limits[0, f.VALUE] - rho * w), scale * (limits[1, f.VALUE] - rho * w)
    log_p, d_w, cube = _log_interval(ends[0], ends[1], kind), -rho * scale, scale**3
    for i in range(2):
        if kind & (1 << i):
            a, end = limits[i, f.VALUE], ends[i]
            edge = _sign(i) * exp(-0.5 * end * end - LOG_ROOT_2PI - log_p)
            d_rho, slope = cube * (rho * a - w), -end * edge
            out[f.GRADIENT, i] = edge * scale
            out[f.GRADIENT, 2] += edge * d_w
            out[f.GRADIENT, f.RHO] += edge * d_rho
            out[i, i], out[2, i] = slope * scale * scale, slope * scale * d_w
            out[2, 2] += slope * d_w * d_w
            out[f.RHO, i] = slope * scale * d_rho + edge * rho * cube
            out[f.RHO, 2] += slope * d_w * d_rho - edge * cube
            d_rho2 = cube * a + 3.0 * rho * scale * scale * d_rho
            out[f.RHO, f.RHO] += slope * d_rho * d_rho + edge * d_rho2
    return log_p


@inline
def _turned(limits: Table, first: int, lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes]:
    """Derivatives in one outcome's two limits, as derivatives in its eta and tau."""
    low, high = limits[first], limits[first + 1]
    return lower * low[f.D_ETA] + upper * high[f.D_ETA], lower * low[f.D_TAU] + upper * high[
        f.D_TAU
    ]


@part
def _to_predictors(limits: Table, out: Table) -> None:
    for m in (0, 2):
        lower, upper = out[f.GRADIENT, m], out[f.GRADIENT, m + 1]
        low, high = limits[m], limits[m + 1]
        first = _turned(limits, m, out[m, m], out[m + 1, m])
        second = _turned(limits, m, out[m + 1, m], out[m + 1, m + 1])
        d_eta2, d_eta_tau = _turned(limits, m, first[0], second[0])
        d_tau2 = _turned(limits, m, first[1], second[1])[1]
        out[m, m] = d_eta2 + lower * low[f.D_ETA2] + upper * high[f.D_ETA2]
        out[m + 1, m] = d_eta_tau + lower * low[f.D_ETA_TAU] + upper * high[f.D_ETA_TAU]
        out[m + 1, m + 1] = d_tau2 + lower * low[f.D_TAU2] + upper * high[f.D_TAU2]
        for row in range(m + 2, f.GRADIENT + 1):
            out[row, m], out[row, m + 1] = _turned(limits, m, out[row, m], out[row, m + 1])
    for column in range(2):
        out[2, column], out[3, column] = _turned(limits, 2, out[2, column], out[3, column])


_TABLE, _INT = TableType(2), types.int64


@callback(
    lanes_type(_TABLE, _INT, _INT, types.float64, _TABLE, _INT, _TABLE), "correlated residuals"
)
def visit(
    limits: Table, kind_a: int, kind_b: int, rho: float, rule: Table, n: int, out: Table
) -> Lanes:
    """The log-likelihood, with its derivatives in `out`. `rule` has Plackett's n points."""
    for row in range(f.GRADIENT + 1):
        for column in range(f.PREDICTORS):
            out[row, column] = 0.0
    if kind_b == f.POINT:
        log_p = _beside_point(limits, kind_a, rho, out)
    else:
        log_p = _log_rectangle(limits, kind_a, kind_b, rho, rule, n)
        _rectangle(limits, kind_a, kind_b, rho, log_p, out)
    for row in range(f.PREDICTORS):
        for column in range(row + 1):
            out[row, column] -= out[f.GRADIENT, row] * out[f.GRADIENT, column]
    if kind_b == f.POINT:
        w = limits[2, f.VALUE]
        log_p -= 0.5 * w * w + limits[3, f.VALUE] + LOG_ROOT_2PI
        out[f.GRADIENT, 2] -= w
        out[f.GRADIENT, 3] -= 1.0
        out[2, 2] -= 1.0
    _to_predictors(limits, out)

    size = abs(log_p)
    for row in range(f.PREDICTORS):
        size += abs(out[row, row])
    if anywhere(where(size < 1e100, 0.0, 1.0) > 0.0):  # NaN, or on the way to it
        for row in range(f.GRADIENT + 1):
            for column in range(f.PREDICTORS):
                out[row, column] = where(size < 1e100, out[row, column], 0.0)
    return where(size < 1e100, log_p, f.IMPOSSIBLE)
