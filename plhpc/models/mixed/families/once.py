"""Outcomes that a subject has once. Each joins the others through its normal score.

The outcome has a regression of its own, with distribution function F and no random effect. Its
normal score w = Φ⁻¹(F(Y | x)) is standard normal, and jointly normal with the random effects of the
other outcomes. A measurement gives w exactly, and a category or a censored time gives its limits.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from plhpc.design import Booleans, Floats, Sample, Terms
from plhpc.models.basis import Basis
from plhpc.models.mixed.families.base import Outcome, OutcomeRows
from plhpc.models.mixed.families.binary import Binary
from plhpc.models.mixed.families.gaussian import Gaussian
from plhpc.models.mixed.families.links import ABOVE, BELOW, BETWEEN
from plhpc.models.mixed.families.ordinal import Ordinal
from plhpc.models.mixed.jets import Jet

LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Limits:
    """What n rows say of their normal scores, as functions of the outcome's own parameters."""

    low: Jet
    high: Jet
    """Either may be infinite. Where the score is known exactly, both are that score."""
    log_slope: Jet
    """Where it is, the log of its absolute derivative in the response; elsewhere 0."""


class _Constant(Basis):
    """A column of ones that no sample need hold."""

    def columns(self, sample: Sample) -> Floats:
        return np.ones((len(sample.subject), 1))

    def working(self, sample: Sample, rows: Booleans | None = None) -> Floats:
        return self.columns(sample)[slice(None) if rows is None else rows]


class Once(Outcome):
    """The normal score stands where another outcome has its random intercept."""

    closed_form = False
    needs_repeats = False

    @cached_property
    def random(self) -> Basis:
        terms = Terms("1", (), (), True, np.empty(0), np.empty((0, 0)), ())
        return _Constant(terms, (), np.array([[1 / self.unit]]))

    def noise(self, theta: Floats) -> float:
        return 1.0

    @abstractmethod
    def exact(self, rows: OutcomeRows) -> Booleans:
        """(n,) which rows give the score itself."""

    @abstractmethod
    def limits(self, rows: OutcomeRows, theta: Floats) -> Limits:
        """Find the limits of the rows' normal scores at working parameters (p,)."""

    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        """The `shift` is the normal score, which leaves nothing to chance."""
        return self.quantile(values, sample, np.zeros(len(shift)), shift)

    def expect(
        self, values: Floats, sample: Sample, variance: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        return super().expect(values, sample, 0 * variance)  # type: ignore[safe-super]

    def equation(self, predictor: str) -> str:
        line = super().equation(predictor.removesuffix(" + b"))  # type: ignore[safe-super]
        return line.replace(" | b)", ")")


class OnceGaussian(Once, Gaussian):
    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        theta, _ = super().start(rows)
        residuals = rows.y - rows.location @ theta
        theta[-1] = math.log((residuals @ residuals + 1) / (len(residuals) + 1)) / 2
        return theta, 1.0

    def exact(self, rows: OutcomeRows) -> Booleans:
        return np.ones(len(rows.y), dtype=bool)

    def limits(self, rows: OutcomeRows, theta: Floats) -> Limits:
        assert rows.shape is not None
        log_slope = Jet.linear(-rows.shape @ theta, -rows.shape.T)
        slope = np.exp(log_slope.value)
        residual = Jet.linear(rows.y - rows.location @ theta, -rows.location.T)
        score = residual * log_slope.through(slope, slope, slope)
        return Limits(score, score, log_slope + self.log_jacobian)


class _OnceCategorical(Once):
    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        theta, _ = super().start(rows)  # type: ignore[safe-super]
        return theta / math.sqrt(2), 1.0  # that start allows for a random intercept

    def exact(self, rows: OutcomeRows) -> Booleans:
        return np.zeros(len(rows.y), dtype=bool)

    def limits(self, rows: OutcomeRows, theta: Floats) -> Limits:
        below = rows.location
        if rows.shape is not None:
            below = below - rows.shape * (rows.y == BETWEEN)[:, None]
        low, high = (
            normal_score(self.link, Jet.linear(columns @ theta, columns.T))
            for columns in (below, rows.location)
        )
        low, high = (
            unbounded(low, rows.y == BELOW, -math.inf),
            unbounded(high, rows.y == ABOVE, math.inf),
        )
        # The score has the sign of a random intercept, which lowers the latent value if it adds.
        if rows.random[:1].sum() > 0:
            low, high = high * -1.0, low * -1.0
        return Limits(low, high, Jet.linear(np.zeros(len(below)), np.zeros(below.T.shape)))


class OnceBinary(_OnceCategorical, Binary):
    pass


class OnceOrdinal(_OnceCategorical, Ordinal):
    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        return super().draw(values, sample, -self.sign * shift, rng)


ONCE: dict[str, type[Once]] = {
    "gaussian": OnceGaussian,
    "binary": OnceBinary,
    "ordinal": OnceOrdinal,
}
"""The families that may be measured once, by their job-file name."""


def unbounded(limit: Jet, where: Booleans, infinity: float) -> Jet:
    """The limit, made infinite in some rows."""
    return replace(limit.only(~where), value=np.where(where, infinity, limit.value))


def normal_score(link: str, eta: Jet) -> Jet:
    """Φ⁻¹(F(eta)) for a link's distribution F, exact in both tails."""
    x = eta.value
    if link == "probit":
        return eta
    if link == "logit":
        below, above = special.log_expit(x), special.log_expit(-x)
        log_density, growth = below + above, -np.tanh(x / 2)
    else:
        above = -np.exp(x)
        below, log_density, growth = np.log(-np.expm1(above)), x + above, 1 + above
    score = np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))
    first = np.exp(log_density + score**2 / 2 + LOG_ROOT_2_PI)
    return eta.through(score, first, first * (growth + score * first))
