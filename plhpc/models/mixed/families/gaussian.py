"""Measurements: Y = x'beta + z'b + e, with normal e."""

import math
from functools import cached_property

import numpy as np

from plhpc.design import Booleans, Floats, Sample
from plhpc.errors import InputError
from plhpc.models.mixed.families.base import Outcome, OutcomeRows, regress, with_last, with_shape
from plhpc.parameters import Parameter, quoted


class Gaussian(Outcome):
    """On the working scale Y is standardised, and the last parameter is log(sigma)."""

    title = "Gaussian"
    scale = "real"
    links = ("identity",)
    density = "normal"
    closed_form = True

    @cached_property
    def _origin(self) -> Floats:
        """The reported coefficients at working zero."""
        return self.start_at(self.response.mean)

    @property
    def unit(self) -> float:
        if self.fixed.terms.intercept:
            return self.response.deviation
        return math.hypot(self.response.mean, self.response.deviation)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        label = f"sigma({quoted(self.name)})"
        sigma = Parameter(label, self.name, "sigma", scale="log", tested=False)
        return (*self.fixed.coefficients(self.name), sigma)

    def equation(self, predictor: str) -> str:
        return f"Y = {predictor} + e,  e ~ N(0, sigma^2)"

    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        theta = regress(rows.location, rows.y)
        residuals = rows.y - rows.location @ theta
        residual_sd = math.sqrt((residuals @ residuals + 1) / (len(residuals) + 1))
        theta[-1] = math.log(0.6 * residual_sd)
        return theta, 0.7 * residual_sd

    def linearised(self, sample: Sample, usable: Booleans) -> tuple[Floats, Floats]:
        y = (sample.responses[self.name][usable] - self._origin.sum()) / self.unit
        return self.fixed.working(sample, usable).T, y

    def start_near(self, beta: Floats, noise: float) -> tuple[Floats, float]:
        return np.append(beta, math.log(noise)), 1.0

    def rows(self, sample: Sample, usable: Booleans) -> OutcomeRows:
        columns, y = self.linearised(sample, usable)
        random = self.random.working(sample, usable)
        return with_shape(OutcomeRows(y, np.zeros(len(y)), random, columns.T))

    def reparameterise(self, theta: Floats) -> tuple[Floats, Floats]:
        linear = self.unit * self.fixed.to_reported
        sigma = self.unit * math.exp(theta[-1])
        return np.append(self._origin + linear @ theta[:-1], sigma), with_last(linear, sigma)

    def noise(self, theta: Floats) -> float:
        return math.exp(min(theta[-1], 0.0))

    def to_working(self, values: Floats) -> Floats:
        beta = np.linalg.solve(self.unit * self.fixed.to_reported, values[:-1] - self._origin)
        return np.append(beta, math.log(values[-1] / self.unit))

    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        return self.quantile(values, sample, shift, rng.standard_normal(len(shift)))

    def quantile(self, values: Floats, sample: Sample, shift: Floats, score: Floats) -> Floats:
        if values[-1] <= 0:
            raise InputError(f"{self.parameters[-1].name} must be positive.")
        return self.predictor(values, sample) + shift + values[-1] * score

    def expect(
        self, values: Floats, sample: Sample, variance: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        return (self.predictor(values, sample) + shift)[:, None]
