"""The autoregressive probit model the slow way. A rectangle conditions one value on the other."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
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
    least, low, high = max(1 - gap, 1e-3), max(a1, -100), min(b1, 100)
    places = [low, high, 0, *(k * f for k in (a2, b2) for f in (least, 1 / least))]
    steps = ratio ** np.arange(math.log(1e-3 * gap, ratio), math.log(200, ratio))
    breaks = np.add.outer([p for p in places if math.isfinite(p)], [0, *steps, *-steps])
    return np.unique(breaks.clip(low, high))


def log_rectangle(a1, b1, a2, b2, gap):
    breaks = mesh(a1, b1, a2, b2, gap)
    half = np.diff(breaks)[:, None] / 2
    x = breaks[:-1, None] + half * (1 + NODES)
    return logsumexp(log_integrand(x, a2, b2, gap), b=half * WEIGHTS)


def pair_logs(frame, values, window):
    """(subject, log probability) of each pair, under "dose + t" with gamma_by = "arm"."""
    cuts, (dose, slope, sd, *gammas) = [-math.inf, *values[:2], math.inf], values[2:7]
    scale = math.hypot(1, sd)
    for subject, rows in frame.groupby("id"):
        for one, other in combinations(rows.itertuples(), 2):
            if (lag := other.t - one.t) <= window:
                limits = [
                    (cuts[visit.y + side] - dose * visit.dose - slope * visit.t) / scale
                    for visit in (one, other)
                    for side in (0, 1)
                ]
                rho = (sd**2 + gammas[one.arm] ** lag) / (1 + sd**2)
                yield subject, log_rectangle(*limits, 1 - rho)


def diaries(subjects, visits, seed=0, sd=0.8, gammas=(0.3, 0.6)):
    """Three levels at irregular times, with cuts -0.3 and 0.8 and coefficients 0.5 and 0.02."""
    rng, frames = np.random.default_rng(seed), []
    for subject in range(subjects):
        t, dose = rng.uniform(0.2, 1.8, visits).cumsum(), rng.uniform(-1, 1, visits)
        covariance = sd**2 + gammas[subject % 2] ** np.abs(np.subtract.outer(t, t))
        latent = 0.5 * dose + 0.02 * t + np.linalg.cholesky(covariance) @ rng.normal(size=visits)
        y = np.digitize(latent, [-0.3, 0.8])
        own = np.full(visits, subject)
        frames.append({"id": own, "arm": own % 2, "t": t, "dose": dose, "y": y})
    return pd.DataFrame({name: np.concatenate([f[name] for f in frames]) for name in frames[0]})
