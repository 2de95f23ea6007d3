"""The distribution of a weighted sum of chi-squares, which a pseudo-likelihood ratio follows."""

import math

import numpy as np

from plhpc.design import Floats


def weighted_tail(statistic: float, weights: Floats, df: float = math.inf) -> float:
    """Find P(Σ w z² > statistic · χ²/df), for independent normal z and a χ² on `df`.

    So q equal weights give the F distribution. The moment generating function is inverted along a
    path through its saddlepoint, which keeps the relative error small far into the tail.
    """
    from scipy.integrate import quad
    from scipy.optimize import minimize_scalar

    largest = weights.max(initial=0.0)
    if statistic <= 1e-12 * largest or largest <= 0:
        return 1.0
    weights, statistic = weights.clip(0) / largest, statistic / largest

    def exponent(s: complex) -> complex:
        against = statistic * s if math.isinf(df) else df / 2 * np.log(1 + 2 * s * statistic / df)
        return complex(-np.log(1 - 2 * s * weights).sum() / 2 - against - np.log(s))

    # Below the mean it is the other tail that is small, and its saddlepoint lies left of the pole.
    lower = statistic < weights.sum()
    reach = -min(len(weights) + 2, df) / (2 * statistic) if lower else 0.5
    saddle = reach * minimize_scalar(lambda t: exponent(reach * t + 0j).real, bounds=(0, 1)).x
    height, width = exponent(saddle + 0j).real, min(abs(saddle), 0.5 - saddle)

    # Leaning right damps the oscillation. Leaning further would pass too near the singularities.
    direction = np.exp(1j * math.acos(1 / math.sqrt(len(weights) + 3)))

    def integrand(log_distance: float) -> float:
        step = width * math.exp(log_distance) * direction
        return float((np.exp(exponent(saddle + step) - height) * step).imag)

    area = quad(integrand, -30, 50, points=[-3, 0, 3, 10], limit=200)[0]
    return float(np.clip(lower + math.exp(height) * area / math.pi, 0, 1))
