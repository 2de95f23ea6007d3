"""The log probability of a pair of ordinal responses, with two derivatives."""

import math

import numpy as np
from numba import float64

from plhpc.design import Floats, Integers
from plhpc.models.compiled.cache import inline, kernel
from plhpc.models.compiled.rectangle import LOG_ROOT_2PI, interval, log_rectangle, scaled_interval
from plhpc.models.visit_pairs.signatures import INDICES, MATRIX, STACK, VECTOR

_RHO = 4


@kernel(VECTOR(MATRIX), "normal intervals")
def margins(limits: Floats) -> Floats:
    """(visits,) the probability between each visit's two limits."""
    return np.array([interval(limits[j, 0], limits[j, 1]) for j in range(len(limits))])


@inline
def _differentiate(
    box: tuple[float, ...], gap: float, log_p: float, slope: Floats, d2: Floats
) -> None:
    """The (5,) first and (5, 5) upper second derivatives of P, over P, in four limits and ρ."""
    rho, variance = 1 - gap, gap * (2 - gap)
    precision = 1 / variance
    scale = math.sqrt(precision)
    for p in range(5):
        slope[p] = 0.0
        for q in range(p, 5):
            d2[p, q] = 0.0
    for side in range(4):
        h, other = box[side], 2 if side < 2 else 0
        if math.isfinite(h):
            low, high = (box[other] - h + gap * h) * scale, (box[other + 1] - h + gap * h) * scale
            edge = scaled_interval(low, high, -0.5 * h * h - LOG_ROOT_2PI - log_p)
            slope[side] = edge if side % 2 else -edge
            d2[side, side] = -h * slope[side]
    for p in range(2):
        for q in range(2, 4):
            h, k = box[p], box[q]
            if math.isfinite(h) and math.isfinite(k):
                form = ((h - k) ** 2 + 2 * gap * h * k) * precision
                density = scale * math.exp(-0.5 * form - 2 * LOG_ROOT_2PI - log_p)
                density = -density if (p + q) % 2 else density
                slope[_RHO] += density
                d2[p, q] = density
                d2[p, p] -= rho * density
                d2[q, q] -= rho * density
                d2[p, _RHO] -= density * (h - k + gap * k) * precision
                d2[q, _RHO] -= density * (k - h + gap * h) * precision
                d2[_RHO, _RHO] += density * (rho + h * k - rho * form) * precision


@kernel(
    float64(*[INDICES] * 3, MATRIX, VECTOR, VECTOR, float64, MATRIX, MATRIX, STACK),
    "autoregressive probit pairs",
)
def pair_terms(
    first: Integers,
    second: Integers,
    group: Integers,
    limits: Floats,
    margin: Floats,
    time: Floats,
    sd: float,
    decay: Floats,
    gradient: Floats,
    information: Floats,
) -> float:
    """Fill in n pairs' derivatives, and return their log-likelihood.

    `limits` (visits, 2) bound each standardised latent value. `decay` (groups, 3) is log gamma,
    with two derivatives in its working coordinate. A pair's six numbers are its four limits, `sd`
    and that coordinate.
    """
    # The errors' share of the latent variance, and its derivatives: 1 − ρ = share (1 − serial).
    share = 1 / (1 + sd * sd)
    d_share, dd_share = -2 * sd * share**2, (6 * sd * sd - 2) * share**3
    slope, d2, loglik = np.empty(5), np.empty((5, 5)), 0.0
    for n in range(len(first)):
        j, k = first[n], second[n]
        lag, own = time[k] - time[j], group[j]
        faded = -math.expm1(lag * decay[own, 0])
        serial = 1 - faded if faded < 0.5 else math.exp(lag * decay[own, 0])
        gap = share * faded
        if not gap > 0:
            return -math.inf
        box = limits[j, 0], limits[j, 1], limits[k, 0], limits[k, 1]
        log_p = log_rectangle(box[0], box[1], box[2], box[3], gap, margin[j] * margin[k])
        if not math.isfinite(log_p):
            return -math.inf
        loglik += log_p
        _differentiate(box, gap, log_p, slope, d2)

        d_log = lag * decay[own, 1]
        d_serial, dd_serial = serial * d_log, serial * (d_log**2 + lag * decay[own, 2])
        chain = 1.0, 1.0, 1.0, 1.0, -d_share * faded, share * d_serial
        for p in range(6):
            a = min(p, _RHO)
            gradient[n, p] = slope[a] * chain[p]
            for q in range(p, 6):
                b = min(q, _RHO)
                entry = (slope[a] * slope[b] - d2[a, b]) * chain[p] * chain[q]
                information[n, p, q] = information[n, q, p] = entry
        information[n, 4, 4] += slope[_RHO] * dd_share * faded
        information[n, 5, 5] -= slope[_RHO] * share * dd_serial
        information[n, 4, 5] -= slope[_RHO] * d_share * d_serial
        information[n, 5, 4] = information[n, 4, 5]
    return loglik


@kernel(VECTOR(VECTOR, VECTOR), "autoregressions")
def autoregress(carried: Floats, noise: Floats) -> Floats:
    """A series of variance 1, each value having correlation `carried` with the one before."""
    series, last = np.empty(len(noise)), 0.0
    for j in range(len(noise)):
        series[j] = last = carried[j] * last + math.sqrt(1 - carried[j] ** 2) * noise[j]
    return series
