"""Successes out of a known number of trials: link p = x'beta + z'b."""

from functools import cached_property, partial

import numpy as np
from scipy import special

from plhpc.design import Booleans, Floats, Sample
from plhpc.errors import InputError
from plhpc.models.mixed.families.base import Outcome, OutcomeRows, least_count, regress
from plhpc.models.mixed.families.links import LINKS
from plhpc.parameters import Parameter

A_TRIAL = 2.0**-27
"""Densities read y as the successes plus this for each trial, which one float holds exactly."""

_MOST_INFORMATION = 1e7  # of one subject; the kernel's Hessian loses digits as its square


def unpacked(y: Floats) -> tuple[Floats, Floats]:
    """The successes and the trials of rows as densities read them."""
    successes = np.floor(y)
    return successes, (y - successes) / A_TRIAL


def _exceedance(trials: Floats, p: Floats, count: Floats) -> Floats:
    return np.where(count < trials, special.betainc(count + 1, trials - count, p), 0.0)


class Binomial(Outcome):
    """Given the random effects, a row's trials are independent and share one probability."""

    title = "binomial"
    scale = "count"
    links = tuple(LINKS)
    keys = ("trials",)
    needs_repeats = False

    @property
    def density(self) -> str:
        return f"binomial.{self.link}"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.fixed.coefficients(self.name, LINKS[self.link].ratio)

    def equation(self, predictor: str) -> str:
        return f"Y | b ~ Binomial(trials, p),  {self.link} p = {predictor}"

    @property
    def _mean_trials(self) -> float:
        return float(self.response.terms["trials"].center.sum())

    @property
    def noise_variance(self) -> float:
        link, share = LINKS[self.link], (self.response.mean + 0.5) / (self._mean_trials + 1)
        below, above = link.quantile(share + 1e-4 * share * (1 - share) * np.array([-1.0, 1.0]))
        return float(((above - below) / 2e-4) ** 2 / (share * (1 - share) * self._mean_trials))

    def check(self) -> None:
        super().check()
        if self.response.longest < 2 and self._mean_trials <= 1:
            raise InputError(
                f'Each subject has just one trial of "{self.name}", so its random effects cannot '
                'be told from its noise. Such an outcome is "binary".'
            )

    def _totals(self, sample: Sample, usable: Booleans) -> tuple[Floats, Floats]:
        successes = sample.responses[self.name][usable]
        trials = sample.trials(self.response)[usable]
        if (successes > trials).any():  # a simulated sample has not been through a job's checks
            raise InputError(f'"{self.name}" has more successes than trials in some rows.')
        return successes, trials

    def _empirical(self, successes: Floats, trials: Floats) -> Floats:
        """The link of each row's share, kept finite by half a success and half a failure."""
        return LINKS[self.link].quantile((successes + 0.5) / (trials + 1))

    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        successes, trials = unpacked(rows.y)
        overall = self._empirical(successes.sum(keepdims=True), trials.sum(keepdims=True))
        theta = regress(rows.location, self._empirical(successes, trials))
        theta[: self.fixed.terms.intercept] = overall
        return theta, LINKS[self.link].sd / 2

    def linearised(self, sample: Sample, usable: Booleans) -> tuple[Floats, Floats]:
        return self.fixed.working(sample, usable).T, self._empirical(*self._totals(sample, usable))

    def start_near(self, beta: Floats, noise: float) -> tuple[Floats, float]:
        # With few trials the empirical link saturates, and its residuals are too small.
        latent = LINKS[self.link].sd / self._mean_trials**0.5
        scale = float(np.clip(latent / noise, 1.0, 5.0))
        return scale * beta, scale

    def rows(self, sample: Sample, usable: Booleans) -> OutcomeRows:
        successes, trials = self._totals(sample, usable)
        information = np.bincount(sample.subject[usable], successes * (1 - successes / trials))
        if information.max(initial=0) > _MOST_INFORMATION:
            raise InputError(
                f'A subject has over {_MOST_INFORMATION:,.0f} successes of "{self.name}", and as '
                "many failures, which is the limit of the binomial family. Such shares have "
                'hardly any sampling error: model their logit as "gaussian".'
            )
        random, location = self.random.working(sample, usable), self.fixed.working(sample, usable)
        return OutcomeRows(successes + A_TRIAL * trials, np.zeros(len(trials)), random, location)

    def trials(self, rows: OutcomeRows) -> Floats:
        return unpacked(rows.y)[1]

    def constant(self, y: Floats, theta: Floats) -> tuple[Floats, Floats, Floats]:
        successes, trials = unpacked(y)
        ways = -np.log1p(trials) - special.betaln(successes + 1, trials - successes + 1)
        return ways, np.zeros(len(y)), np.zeros(len(y))

    def _probability(self, values: Floats, sample: Sample, shift: Floats) -> Floats:
        return LINKS[self.link].cdf(self.predictor(values, sample) + shift)

    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        trials, p = sample.trials(self.response), self._probability(values, sample, shift)
        drawn = rng.binomial(np.nan_to_num(trials).clip(0).astype(np.int64), np.nan_to_num(p))
        return np.where(np.isnan(trials + p), np.nan, drawn)

    def quantile(self, values: Floats, sample: Sample, shift: Floats, score: Floats) -> Floats:
        trials, p = sample.trials(self.response), self._probability(values, sample, shift)
        return least_count(
            partial(_exceedance, trials, p), special.ndtr(-score), np.floor(trials * p)
        )

    def expect(
        self, values: Floats, sample: Sample, variance: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        predictor = self.predictor(values, sample) + shift
        return LINKS[self.link].averaged(predictor[:, None], variance)

    def exceedance(self, values: Floats, sample: Sample, shift: Floats, y: Floats) -> Floats:
        trials, p = sample.trials(self.response), self._probability(values, sample, shift)
        return _exceedance(trials, p, y)
