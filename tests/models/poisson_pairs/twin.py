"""The Poisson pairs likelihood as its paper writes it, in as many digits as it takes."""

from itertools import combinations

import mpmath
import numpy as np
import pandas as pd
from scipy.stats import poisson


def log_pair(x, y, a, b, theta):
    """log P(U + W = x, V + W = y) for Poisson U, V and W of means a, b and theta."""
    a, b, theta = map(mpmath.mpf, (a, b, theta))
    factorial = mpmath.factorial
    terms = (
        a ** (x - w) * b ** (y - w) * theta**w / factorial(x - w) / factorial(y - w) / factorial(w)
        for w in range(min(x, y) + 1)
    )
    return mpmath.log(mpmath.fsum(terms)) - a - b - theta


def by_subject(frame, values, lags=()):
    """Each subject's log pseudo-likelihood under "dose + t", from the reported values."""
    thetas, found = values[3:-1], []
    for _, rows in frame.groupby("id"):
        y, t = rows.y.tolist(), rows.t.to_numpy()
        mean = np.exp(values[0] + values[1] * rows.dose.to_numpy() + values[2] * t) + thetas[0]
        total = poisson.logpmf(y[0], mean[0]) if len(y) == 1 else 0.0
        for j, k in combinations(range(len(y)), 2):
            theta = thetas[sum(t[k] - t[j] > lag for lag in lags)]
            total += float(log_pair(y[j], y[k], mean[j] - theta, mean[k] - theta, theta))
        found.append(total)
    return np.array(found)


def counts(subjects, seed=0, intercept=1.0, theta=1.0, longest=4):
    """Exactly the model, with 1 to `longest` visits and coefficients 0.3 and -0.1."""
    rng = np.random.default_rng(seed)
    lengths = 1 + np.arange(subjects) % longest
    subject = np.repeat(np.arange(subjects), lengths)
    t = np.concatenate([np.arange(length) for length in lengths])
    dose = rng.uniform(-1, 1, subjects)[subject]
    own = rng.poisson(np.exp(intercept + 0.3 * dose - 0.1 * t))
    y = own + rng.poisson(theta, subjects)[subject]
    return pd.DataFrame({"id": subject + 1, "t": t, "dose": dose, "y": y})
