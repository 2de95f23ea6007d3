"""Bivariate normal rectangles the slow way, by conditioning one value on the other."""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def log_integrand(x, low, high, gap):
    """log of φ(x) P(low < Y <= high | X = x), at correlation 1 − gap."""
    spread = math.sqrt(gap * (2 - gap))
    a, b = (low - x + gap * x) / spread, (high - x + gap * x) / spread
    a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    inner = log_ndtr(b) + np.log(-np.expm1(log_ndtr(a) - log_ndtr(b)))
    return inner - x * x / 2 - math.log(2 * math.pi) / 2


def mesh(a1, b1, a2, b2, gap, ratio=1.5):
    """Breaks in x that crowd towards every place where the integrand can change quickly."""
    rho, low, high = 1 - gap, max(a1, -100), min(b1, 100)
    places = [low, high, 0, *(k * f for k in (a2, b2) for f in (rho, 1 / max(rho, 1e-3)))]
    steps = ratio ** np.arange(math.log(1e-3 * gap, ratio), math.log(200, ratio))
    breaks = np.add.outer([p for p in places if math.isfinite(p)], [0, *steps, *-steps])
    return np.unique(breaks.clip(low, high))


def log_rectangle(a1, b1, a2, b2, gap):
    breaks = mesh(a1, b1, a2, b2, gap)
    half = np.diff(breaks)[:, None] / 2
    x = breaks[:-1, None] + half * (1 + NODES)
    return logsumexp(log_integrand(x, a2, b2, gap), b=half * WEIGHTS)
