"""Overdispersed counts: given the random effects, var(Y) = mu + dispersion * mu^2."""

from functools import cached_property

import numpy as np
from scipy import special

from plhpc.design import Booleans, Floats, Sample
from plhpc.errors import InputError
from plhpc.models.mixed.families.base import OutcomeRows, with_last, with_shape
from plhpc.models.mixed.families.poisson import Poisson
from plhpc.parameters import Parameter, quoted

_ZERO = 1e-6
_LARGEST_COUNT = 10_000_000


class NegativeBinomial(Poisson):
    """The last working parameter is the dispersion's square root, so that Poisson is inside."""

    title = "negative binomial"
    density = "negative_binomial"
    needs_repeats = True
    noise_variance = np.inf

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        label = f"dispersion({quoted(self.name)})"
        dispersion = Parameter(label, self.name, "dispersion", scale="log", tested=False)
        return (*self.fixed.coefficients(self.name, "rate ratio"), dispersion)

    def equation(self, predictor: str) -> str:
        return f"Y | b ~ NB(mean mu, variance mu + dispersion mu^2),  log mu = {predictor}"

    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        beta, sd = super().start(rows)
        return np.append(beta, 0.6), sd

    def start_near(self, beta: Floats, noise: float) -> tuple[Floats, float]:
        return np.append(beta, 0.7 * noise), 1.0

    def check_values(self, y: Floats) -> None:
        if (y > _LARGEST_COUNT).any():
            raise InputError(
                f'"{self.name}" has a count above {_LARGEST_COUNT:,}, the limit of the '
                'negative-binomial family. Model its logarithm as "gaussian".'
            )

    def rows(self, sample: Sample, usable: Booleans) -> OutcomeRows:
        rows = super().rows(sample, usable)
        self.check_values(rows.y)  # a simulated sample has not been through the checks of a job
        return with_shape(rows)

    def constant(self, y: Floats, theta: Floats) -> tuple[Floats, Floats, Floats]:
        # The gamma functions, as the sum of log(1 + dispersion * j) over j < y: exact down to 0.
        root, j = theta[-1], np.arange(y.max(initial=0))
        share = j / (1 + root**2 * j)
        terms = np.log1p(root**2 * j), 2 * root * share, 2 * share - (2 * root * share) ** 2
        sums = [np.append(0.0, term.cumsum())[y.astype(np.intp)] for term in terms]
        return super().constant(y, theta)[0] + sums[0], sums[1], sums[2]

    def reparameterise(self, theta: Floats) -> tuple[Floats, Floats]:
        root = theta[-1] if abs(theta[-1]) > _ZERO else 0.0
        beta, linear = super().reparameterise(theta[:-1])
        return np.append(beta, root**2), with_last(linear, 2 * root)

    def to_working(self, values: Floats) -> Floats:
        return np.append(np.linalg.solve(self.fixed.to_reported, values[:-1]), values[-1] ** 0.5)

    def _dispersion(self, values: Floats) -> float:
        if values[-1] < 0:
            raise InputError(f"{self.parameters[-1].name} cannot be negative.")
        return float(values[-1])

    def _exceedance(self, values: Floats, count: Floats, mean: Floats) -> Floats:
        if not (dispersion := self._dispersion(values)):
            return super()._exceedance(values, count, mean)
        odds = dispersion * mean
        return special.betainc(count + 1, 1 / dispersion, odds / (1 + odds))

    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        dispersion = self._dispersion(values)
        frailty = rng.gamma(1 / dispersion, dispersion, len(shift)) if dispersion else 1.0
        return self._counts(self._mean(values, sample, shift) * frailty, rng)
