"""Log probabilities of rectangles under a standard bivariate normal with correlation 0 <= ρ < 1.

Two methods share the work. Plackett's integral over the correlation is fast, and exact to about
1e-16 in absolute terms. Where that is not enough, because the probability is small or ρ is near 1,
an integral of positive terms keeps the relative accuracy, far beyond where floats underflow.
Limits may be infinite. Functions take `gap` = 1 − ρ, which keeps its digits near ρ = 1.
"""

import math

import numpy as np

from plhpc.models.compiled.cache import inline, part
from plhpc.models.compiled.elementary import exp
from plhpc.models.compiled.lanes import WIDTH, fill, total
from plhpc.models.compiled.tables import view

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_FAR = 30.0  # erfc underflows a little further out
_SMALL = 1e-5
_DEPTH = 64.0  # squared distance beyond the nearest point at which the density has fallen by e^32

# Gauss-Legendre rules on (0, 1), end to end, and the largest ρ that each serves.
_SIZES = (8, 16, 24, 32, 48, 72)
_REACH = np.array([0.3, 0.8, 0.925, 0.97, 0.99, 0.997])
_STARTS = np.cumsum([0, *_SIZES])
_RULES = np.hstack([np.polynomial.legendre.leggauss(size) for size in _SIZES])
_NODES, _WEIGHTS = (_RULES[0] + 1) / 2, _RULES[1] / 2
_NODE_LANES, _WEIGHT_LANES = _NODES.reshape(-1, WIDTH), _WEIGHTS.reshape(-1, WIDTH)
_PIECE_RULE = _SIZES.index(24)


@inline
def _log_far_tail(x: float) -> float:
    """log Φ(−x) for x >= _FAR, from the asymptotic series."""
    u, series = 1 / (x * x), 1.0
    for odd in range(13, 0, -2):
        series = 1 - odd * u * series
    return math.log(series / x) - 0.5 * x * x - LOG_ROOT_2PI


@inline
def interval(low: float, high: float) -> float:
    """Φ(high) − Φ(low), taken in the tail where it does not cancel."""
    if low + high < 0:
        low, high = -high, -low
    beyond = math.erfc(high * _ROOT_HALF) if high < math.inf else 0.0
    return 0.5 * (math.erfc(low * _ROOT_HALF) - beyond)


@part
def scaled_interval(low: float, high: float, exponent: float) -> float:
    """exp(exponent) (Φ(high) − Φ(low)), where one factor alone may overflow or underflow."""
    if low + high < 0:
        low, high = -high, -low
    if low < _FAR:
        return math.exp(exponent) * interval(low, high)
    near = _log_far_tail(low)
    return math.exp(exponent + near) * -math.expm1(_log_far_tail(high) - near)


@inline
def _plackett(h: float, k: float, end: float, rule: int) -> float:
    """Φ₂(h, k; ρ) − Φ(h) Φ(k): the density's integral over correlations r = 2t / (1 + t²)."""
    if math.isinf(h) or math.isinf(k):
        return 0.0
    nodes, weights = view(_NODE_LANES), view(_WEIGHT_LANES)
    squares, product, terms = 0.5 * (h * h + k * k), 2 * h * k, fill(0.0)
    for i in range(_STARTS[rule] // WIDTH, _STARTS[rule + 1] // WIDTH):
        t = end * nodes[i]
        plus, minus = 1.0 + t * t, 1.0 - t * t
        terms += weights[i] / plus * exp((product * t - squares * plus) * plus / (minus * minus))
    return total(terms) * end / math.pi


@inline
def _clamp(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@inline
def _slice(v: float, box: tuple[float, ...], beta: float) -> tuple[float, float]:
    """The interval of u in the rectangle, at a given v. See `_log_by_slices`."""
    return max(box[0] + beta * v, box[2] - beta * v), min(box[1] + beta * v, box[3] - beta * v)


@inline
def _distance(v: float, box: tuple[float, ...], beta: float) -> float:
    """The squared distance of a slice from the origin."""
    low, high = _slice(v, box, beta)
    return v * v + _clamp(0.0, low, high) ** 2


@inline
def _nearest(box: tuple[float, ...], beta: float) -> float:
    """The v of the rectangle's point nearest the origin: a side's nearest, unless it is inside."""
    if max(box[0], box[2]) <= 0 <= min(box[1], box[3]):
        return 0.0
    rho, best, least = (1 - beta**2) / (1 + beta**2), 0.0, math.inf
    for side in range(4):
        if math.isfinite(box[side]):
            other = 2 if side < 2 else 0
            v = (_clamp(rho * box[side], box[other], box[other + 1]) - box[side]) / (2 * beta)
            v = v if side < 2 else -v
            if _distance(v, box, beta) < least:
                best, least = v, _distance(v, box, beta)
    return best


@inline
def _extent(center: float, reach: float, box: tuple[float, ...], beta: float) -> float:
    """Shorten the signed `reach` from the nearest point to about where the mass ends."""
    limit = _distance(center, box, beta) + _DEPTH
    for factor in (0.25, 0.85):
        for _ in range(40):
            if _distance(center + factor * reach, box, beta) <= limit:
                break
            reach *= factor
    return center + reach


@part
def _log_by_slices(a1: float, b1: float, a2: float, b2: float, gap: float) -> float:
    """With X, Y = α (U ∓ βV) for independent normals, integrate the probability of U over V.

    As β <= 1, the integrand is never much narrower than the normal density itself. It is smooth
    between the rectangle's corners, and largest close to the point nearest the origin.
    """
    alpha, beta = math.sqrt(1 - gap / 2), math.sqrt(gap / (2 - gap))
    box = a1 / alpha, b1 / alpha, a2 / alpha, b2 / alpha
    center, half = _nearest(box, beta), 0.5 / beta
    peak, reach = _distance(center, box, beta), math.sqrt(_DEPTH)
    start = _extent(center, max(-reach, (box[2] - box[1]) * half - center), box, beta)
    stop = _extent(center, min(reach, (box[3] - box[0]) * half - center), box, beta)
    mass = 0.0
    while start < stop:
        end = stop
        for corner in (center, (box[2] - box[0]) * half, (box[3] - box[1]) * half):
            if start < corner < end:
                end = corner
        for i in range(_STARTS[_PIECE_RULE], _STARTS[_PIECE_RULE + 1]):
            v = start + (end - start) * _NODES[i]
            low, high = _slice(v, box, beta)
            mass += (end - start) * _WEIGHTS[i] * scaled_interval(low, high, (peak - v * v) / 2)
        start = end
    return math.log(mass) - peak / 2 - LOG_ROOT_2PI if mass > 0 else -math.inf


@part
def log_rectangle(
    a1: float, b1: float, a2: float, b2: float, gap: float, independent: float
) -> float:
    """log P(a1 < X <= b1, a2 < Y <= b2), given the product of the two margins' probabilities."""
    rho, rule = 1 - gap, 0
    while rule < len(_REACH) and rho > _REACH[rule]:
        rule += 1
    if rule < len(_REACH):
        end = rho / (1 + math.sqrt(gap * (2 - gap)))
        probability = independent + _plackett(a1, a2, end, rule) + _plackett(b1, b2, end, rule)
        probability -= _plackett(a1, b2, end, rule) + _plackett(b1, a2, end, rule)
        if probability > _SMALL:
            return math.log(probability)
    return _log_by_slices(a1, b1, a2, b2, gap)
