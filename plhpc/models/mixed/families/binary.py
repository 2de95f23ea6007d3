"""Yes or no: link P(Y = 1 | b) = x'beta + z'b."""

from functools import cached_property

import numpy as np
from scipy import special

from plhpc.design import Booleans, Floats, Sample
from plhpc.models.mixed.families.base import Outcome, OutcomeRows, regress
from plhpc.models.mixed.families.links import ABOVE, BELOW, LINKS, level_scores
from plhpc.parameters import Parameter


class Binary(Outcome):
    """The second level is the event."""

    title = "binary"
    scale = "binary"
    links = tuple(LINKS)
    keys = ("levels",)

    @property
    def density(self) -> str:
        return self.link

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.fixed.coefficients(self.name, LINKS[self.link].ratio)

    def equation(self, predictor: str) -> str:
        return f"{self.link} P(Y = {self.response.levels[1]} | b) = {predictor}"

    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        link = LINKS[self.link]
        (intercept,), (event, other) = link.start(self.response.counts[::-1])
        theta = regress(rows.location, np.where(rows.y == BELOW, event, other))
        theta[: self.fixed.terms.intercept] = intercept
        return theta, link.sd

    def linearised(self, sample: Sample, usable: Booleans) -> tuple[Floats, Floats]:
        level = sample.responses[self.name][usable].astype(np.intp)
        return self.fixed.working(sample, usable).T, level_scores(self.response.counts)[level]

    def start_near(self, beta: Floats, noise: float) -> tuple[Floats, float]:
        link = LINKS[self.link]
        (intercept,) = link.cuts_for(self.response.counts[::-1], noise)
        return self.start_at(intercept) + link.scale_for(noise) * beta, link.scale_for(noise)

    def rows(self, sample: Sample, usable: Booleans) -> OutcomeRows:
        y = np.where(sample.responses[self.name][usable] == 1, BELOW, ABOVE)
        random, location = self.random.working(sample, usable), self.fixed.working(sample, usable)
        return OutcomeRows(y, np.zeros(len(y)), random, location)

    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        return self.quantile(values, sample, shift, -special.ndtri(rng.random(len(shift))))

    def quantile(self, values: Floats, sample: Sample, shift: Floats, score: Floats) -> Floats:
        probability = LINKS[self.link].cdf(self.predictor(values, sample) + shift)
        return np.heaviside(probability - special.ndtr(-score), 0.0)

    def expect(
        self, values: Floats, sample: Sample, variance: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        predictor = self.predictor(values, sample) + shift
        probability = LINKS[self.link].averaged(predictor[:, None], variance)
        return np.hstack([1 - probability, probability])
