"""An ordinal pair as a careful NumPy user would fit it: one grid, arrays, and scipy.optimize.

The likelihood factorises as a'Wb, so a grid of G points costs 2G evaluations a visit, not G².
"""

import numpy as np
from scipy import optimize, special

from plhpc.design import Floats, Integers


class PlainPair:
    """Two outcomes `y` (2, subjects, visits) on covariates `x` (subjects, visits, p).

    Parameters are each outcome's thresholds and coefficients, two deviations and a covariance.
    """

    def __init__(self, y: Integers, x: Floats, points: int) -> None:
        self.y, self.x, self.grid = y, x, np.linspace(-5, 5, points)
        self.cuts = [int(levels.max()) for levels in y]

    def logliks(self, theta: Floats) -> Floats:
        """(subjects,)"""
        *own, (sd_1, sd_2, cov) = np.split(theta, np.cumsum(np.add(self.cuts, self.x.shape[2])))
        given = []
        for y, cuts, values, sd in zip(self.y, self.cuts, own, (sd_1, sd_2), strict=True):
            edges = np.concatenate([[-np.inf], values[:cuts], [np.inf]])
            eta = (self.x @ values[cuts:])[..., None] + sd * self.grid
            upper, lower = edges[y + 1, None] - eta, edges[y, None] - eta
            given.append((special.expit(upper) - special.expit(lower)).prod(axis=1))
        cor, u, v = cov / (sd_1 * sd_2), self.grid[:, None], self.grid
        weights = np.exp(-(u * u - 2 * cor * u * v + v * v) / (2 * (1 - cor * cor)))
        return np.log(((given[0] @ weights) * given[1]).sum(axis=1) / weights.sum())

    def estimate(self) -> Floats:
        own = [np.append(np.arange(cuts) - 1.0, np.zeros(self.x.shape[2])) for cuts in self.cuts]
        start = np.concatenate([*own, [1.0, 1.0, 0.0]])
        with np.errstate(all="ignore"):
            return optimize.minimize(lambda theta: -self.logliks(theta).mean(), start).x

    def subfit(self) -> tuple[Floats, Floats, Floats]:
        """The estimate, with the scores (subjects, k) and J (k, k) that a block needs."""
        theta, h = self.estimate(), 1e-4
        steps = h * np.eye(len(theta))
        up = np.array([self.logliks(theta + step) for step in steps])
        down = np.array([self.logliks(theta - step) for step in steps])
        centre, moved = self.logliks(theta).sum(), up.sum(axis=1)
        information = np.empty_like(steps)
        for i, j in zip(*np.tril_indices(len(theta)), strict=True):
            both = self.logliks(theta + steps[i] + steps[j]).sum()
            information[i, j] = information[j, i] = (moved[i] + moved[j] - both - centre) / h**2
        return theta, (up - down).T / (2 * h), information
