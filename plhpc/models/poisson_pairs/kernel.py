"""The bivariate Poisson log probability of a pair, with two derivatives.

With own means a and b, covariance θ and r = θ / ab, the probability of counts (x, y) is

    exp(−a − b − θ) aˣ bʸ / (x! y!) · S(r),        S(r) = Σₖ C(x, k) C(y, k) k! rᵏ.
"""

import math

from numba import float64

from plhpc.design import Floats, Integers
from plhpc.models.compiled.cache import inline, kernel
from plhpc.models.visit_pairs.signatures import INDICES, MATRIX, STACK, VECTOR

_RESCALE = 1e100


@inline
def _series(x: int, y: int, r: float) -> tuple[float, float, float]:
    """(log S, S'/S, S''/S) for x <= y; log S is minus infinity once r is too negative.

    For r < 0 the sum alternates, and at large counts it cancels to nothing. But S is a Charlier
    polynomial, and their recurrence in x is stable for either sign. Its terms are also a Sturm
    sequence: all are positive just when no root of S lies between r and 0.
    """
    value, slope, d2 = 1.0, 0.0, 0.0
    last_value = last_slope = last_d2 = rescalings = 0.0
    for n in range(x):
        keep, recall = 1 + (y - n) * r, n * r
        value, slope, d2, last_value, last_slope, last_d2 = (
            keep * value + recall * last_value,
            keep * slope + recall * last_slope + (y - n) * value + n * last_value,
            keep * d2 + recall * last_d2 + 2 * ((y - n) * slope + n * last_slope),
            value,
            slope,
            d2,
        )
        if not 1 / _RESCALE < value < _RESCALE:
            if not 0 < value < math.inf:
                return -math.inf, 0.0, 0.0
            rescalings += math.log(value)
            last_value, last_slope, last_d2 = (
                last_value / value,
                last_slope / value,
                last_d2 / value,
            )
            value, slope, d2 = 1.0, slope / value, d2 / value
    return rescalings + math.log(value), slope / value, d2 / value


@kernel(float64(*[INDICES] * 4, *[VECTOR] * 3, MATRIX, STACK), "Poisson pairs")
def pair_terms(
    first: Integers,
    second: Integers,
    band: Integers,
    counts: Integers,
    predictor: Floats,
    rate: Floats,
    thetas: Floats,
    gradient: Floats,
    information: Floats,
) -> float:
    """Fill in n pairs' derivatives, and return their log-likelihood without the factorials.

    A visit's mean is `rate` + `thetas[0]` whatever its partner, so its own mean in a pair is that
    less the pair's θ. Derivatives are in the two log rates, the pair's θ and, when there are
    several bands, `thetas[0]`. A visit paired with itself gives its marginal.
    """
    loglik, size = 0.0, gradient.shape[1]
    for n in range(len(first)):
        j, k, theta = first[n], second[n], thetas[band[n]]
        x, y, g, info = counts[j], counts[k], gradient[n], information[n]
        if j == k:
            mean = rate[j] + theta
            if not mean > 0:
                return -math.inf
            loglik += x * math.log(mean) - mean
            slope, d2 = x / mean - 1, x / mean**2
            g[:], info[:] = 0.0, 0.0
            g[0], g[2] = rate[j] * slope, slope
            info[0, 0], info[2, 2] = rate[j] ** 2 * d2 - g[0], d2
            info[0, 2] = info[2, 0] = rate[j] * d2
            continue

        shift = thetas[0] - theta
        a, b = rate[j] + shift, rate[k] + shift
        if not (a > 0 and b > 0):
            return -math.inf
        over_a, over_b = 1 / a, 1 / b
        over_ab = over_a * over_b
        r = theta * over_ab
        log_series, slope, d2 = _series(min(x, y), max(x, y), r)
        logs = x * math.log(a) + y * math.log(b) if shift else x * predictor[j] + y * predictor[k]
        loglik += logs - a - b - theta + log_series

        # The mean and variance of the count that the two visits share, given both.
        d2 -= slope**2
        shared, variance = r * slope, r * (slope + r * d2)
        d_a, d_b = (x - shared) * over_a - 1, (y - shared) * over_b - 1
        i_aa, i_bb = (x - shared - variance) * over_a**2, (y - shared - variance) * over_b**2
        i_ab, mixed = -variance * over_ab, (slope + r * d2) * over_ab
        i_at, i_bt = mixed * over_a, mixed * over_b

        g[0], g[1], g[2] = rate[j] * d_a, rate[k] * d_b, slope * over_ab - 1
        info[0, 0], info[1, 1] = rate[j] ** 2 * i_aa - g[0], rate[k] ** 2 * i_bb - g[1]
        info[0, 1] = rate[j] * rate[k] * i_ab
        info[0, 2], info[1, 2], info[2, 2] = rate[j] * i_at, rate[k] * i_bt, -d2 * over_ab**2
        if size == 4:  # both own means rise with thetas[0], and fall with the pair's θ
            g[3] = d_a + d_b
            info[0, 3], info[1, 3] = rate[j] * (i_aa + i_ab), rate[k] * (i_bb + i_ab)
            info[3, 3] = i_aa + 2 * i_ab + i_bb
            info[2, 3] = i_at + i_bt - info[3, 3]
            g[2] -= g[3]
            info[0, 2] -= info[0, 3]
            info[1, 2] -= info[1, 3]
            info[2, 2] -= 2 * info[2, 3] + info[3, 3]
        for p in range(size):
            for q in range(p):
                info[p, q] = info[q, p]
    return loglik if math.isfinite(loglik) else -math.inf
