"""Counts: log E(Y | b) = offset + x'beta + z'b."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from plhpc.design import Booleans, Floats, Sample
from plhpc.errors import InputError
from plhpc.models.mixed.families.base import Outcome, OutcomeRows, least_count
from plhpc.parameters import Parameter

_LARGEST_MEAN = 1e15  # beyond this, floats no longer hold every whole number


def log_peak(y: Floats) -> Floats:
    """The Poisson log density of y where the mean is y."""
    return special.xlogy(y, y) - y - special.gammaln(y + 1)


class Poisson(Outcome):
    """The variance given the random effects equals the mean."""

    title = "Poisson"
    scale = "count"
    links = ("log",)
    keys = ("offset",)
    density = "poisson"
    needs_repeats = False

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.fixed.coefficients(self.name, "rate ratio")

    def equation(self, predictor: str) -> str:
        return f"Y | b ~ Poisson(mu),  log mu = {predictor}"

    @property
    def noise_variance(self) -> float:
        return 1 / self.response.mean

    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        offset = self.response.terms.get("offset")
        exposure = float(offset.center.sum()) if offset else 0.0
        return self.start_at(math.log(self.response.mean) - exposure - 0.25), 0.7

    def linearised(self, sample: Sample, usable: Booleans) -> tuple[Floats, Floats]:
        rates = np.log(sample.responses[self.name] + 0.5) - self.offset(sample)
        return self.fixed.working(sample, usable).T, rates[usable]

    def start_near(self, beta: Floats, noise: float) -> tuple[Floats, float]:
        return beta, 1.0

    def rows(self, sample: Sample, usable: Booleans) -> OutcomeRows:
        random, location = self.random.working(sample, usable), self.fixed.working(sample, usable)
        y = sample.responses[self.name][usable]
        return OutcomeRows(y, self.offset(sample)[usable], random, location)

    def constant(self, y: Floats, theta: Floats) -> tuple[Floats, Floats, Floats]:
        # Count densities are taken relative to the Poisson density at mu = y, to keep them small.
        return log_peak(y), np.zeros(len(y)), np.zeros(len(y))

    def _check_mean(self, mean: Floats) -> None:
        if (mean > _LARGEST_MEAN).any():
            raise InputError(f'These values give "{self.name}" a mean above {_LARGEST_MEAN:g}.')

    def _counts(self, mean: Floats, rng: np.random.Generator) -> Floats:
        self._check_mean(mean)
        return np.where(np.isnan(mean), np.nan, rng.poisson(np.nan_to_num(mean)))

    def _mean(self, values: Floats, sample: Sample, shift: Floats) -> Floats:
        return np.exp(np.minimum(self.predictor(values, sample) + shift, 700))

    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        return self._counts(self._mean(values, sample, shift), rng)

    def quantile(self, values: Floats, sample: Sample, shift: Floats, score: Floats) -> Floats:
        mean = self._mean(values, sample, shift)
        self._check_mean(mean)
        tail = special.ndtr(-score)
        return least_count(lambda y: self._exceedance(values, y, mean), tail, np.floor(mean))

    def _exceedance(self, values: Floats, count: Floats, mean: Floats) -> Floats:
        """P(Y > count)"""
        return special.gammainc(count + 1, mean)

    def expect(
        self, values: Floats, sample: Sample, variance: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        return self._mean(values, sample, shift + variance / 2)[:, None]

    def exceedance(self, values: Floats, sample: Sample, shift: Floats, y: Floats) -> Floats:
        return self._exceedance(values, y, self._mean(values, sample, shift))
