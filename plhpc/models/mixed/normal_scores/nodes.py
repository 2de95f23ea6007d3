"""The integral over a subject's r normal scores, taken one score after another.

The scores are w = m + Fz, with z standard normal and F lower triangular, so the limits of each z
follow from the z before it. Derivatives are in the *local* variables: each score's low and high
limit, then m, then F by rows. Nodes keep their places between the limits as those move.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from plhpc.design import Booleans, Floats, Integers
from plhpc.models.mixed.families.once import LOG_ROOT_2_PI
from plhpc.models.mixed.jets import Jet
from plhpc.models.mixed.normal_scores.rule import truncated_rule


@dataclass(frozen=True)
class Nodes:
    """N nodes, in the order of their subjects, who have at least one each."""

    subject: Integers
    """(N,)"""
    z: list[Jet]
    log_weight: Jet


@dataclass(frozen=True)
class Guide:
    """A normal approximation to each subject's z given its other outcomes, for placing nodes."""

    mean: Floats
    """(n, r)"""
    root: Floats
    """(n, r, r) the Cholesky factor of the covariance."""

    def given(self, nodes: Nodes) -> tuple[Floats, Floats]:
        """(N,) the mean and deviation of the next z."""
        k, mean, root = len(nodes.z), self.mean[nodes.subject], self.root[nodes.subject]
        for j, z in enumerate(nodes.z):
            mean += root[:, :, j] * ((z.value - mean[:, j]) / root[:, j, j])[:, None]
        return mean[:, k], root[:, k, k]


def point_counts(scores: int, closed: bool, precision: float) -> list[int]:
    """The nodes for each score; none for the last, if it is `closed` by having nothing after it.

    A guide knows nothing of the limits of later scores, so earlier ones need more.
    """
    return [math.ceil(precision)] * (scores - 1) + [0 if closed else math.ceil(precision / 2.5)]


def lay_nodes(
    local: Floats, exact: Booleans, guide: Guide, counts: list[int], precision: float
) -> Nodes:
    """Lay nodes for (variables, n) `local` values, given (r, n) marks of the exact scores."""
    (size, n), r = local.shape, len(exact)
    nodes = Nodes(np.arange(n), [], Jet.linear(np.zeros(n), np.zeros((size, n))))
    for k, points in enumerate(counts):
        here, row = local[:, nodes.subject], 3 * r + k * (k + 1) // 2

        def variable(position: int, here: Floats = here) -> Jet:
            return Jet.variable(np.nan_to_num(here[position], posinf=0, neginf=0), position, size)

        centre = variable(2 * r + k)
        for j, z in enumerate(nodes.z):
            centre += variable(row + j) * z
        scale = variable(row + k).power(-1)
        span = _Span(
            (variable(2 * k) - centre) * scale,
            (variable(2 * k + 1) - centre) * scale,
            np.isfinite(here[2 * k]),
            np.isfinite(here[2 * k + 1]),
            exact[k, nodes.subject],
        )
        log_weight = nodes.log_weight + scale.log().only(span.exact)
        if not points:
            return Nodes(nodes.subject, nodes.z, log_weight + span.log_probability())
        source, z, gained = span.nodes(*guide.given(nodes), points, 2 * precision)
        earlier = [each.take(source) for each in nodes.z]
        nodes = Nodes(nodes.subject[source], [*earlier, z], log_weight.take(source) + gained)
    return nodes


@dataclass(frozen=True)
class _Span:
    """The limits of one z at N nodes. Those that do not exist hold any finite value."""

    low: Jet
    high: Jet
    has_low: Booleans
    has_high: Booleans
    exact: Booleans

    def _limits(self) -> tuple[Floats, Floats]:
        low = np.where(self.has_low, self.low.value, -math.inf)
        return low, np.where(self.has_high, self.high.value, math.inf)

    def log_probability(self) -> Jet:
        """That of lying between the limits, or else the log density at an exact value."""
        low, high = self._limits()
        flip = low > -high  # upper tails then lose no digits
        wide = special.log_ndtr(np.where(flip, -low, high))
        narrow = special.log_ndtr(np.where(flip, -high, low))
        value = np.where(self.exact, _log_normal(high), wide + np.log(-np.expm1(narrow - wide)))

        def over_probability(limit: Jet, end: Floats) -> Jet:
            """Φ(limit) / probability, less its value."""
            first = np.where(self.exact, 0.0, np.exp(_log_normal(end) - value))
            return limit.through(0 * first, first, -limit.value * first)

        ratio = over_probability(self.high, high) - over_probability(self.low, low)
        ones = np.ones(len(value))
        density = self.high.through(0 * ones, -self.high.value, -ones).only(self.exact)
        return ratio.through(value, ones, -ones) + density

    def nodes(
        self, mean: Floats, sd: Floats, points: int, depth: float
    ) -> tuple[Integers, Jet, Jet]:
        """New nodes: which old one each comes from, its z, and the log of its weight."""
        source = np.repeat(np.arange(len(mean)), np.where(self.exact, 1, points))
        between, spread = ~self.exact, ~self.exact[source]
        standard = [((end - mean) / sd)[between] for end in self._limits()]
        roots, log_weights = truncated_rule(standard[0], standard[1], points, depth)
        low, high = self.low.take(source), self.high.take(source)
        places, log_weight = high.value.copy(), np.zeros(len(source))
        places[spread] = (mean[between, None] + sd[between, None] * roots).ravel()
        log_weight[spread] = (log_weights + np.log(sd[between, None])).ravel()

        both = (self.has_low & self.has_high & between)[source]
        width = (high - low).only(both) + np.where(both, 0.0, 1.0)
        of_high = np.where(both, (places - low.value) / width.value, self.has_high[source])
        z = high * of_high + low * ((1 - of_high) * self.has_low[source])
        z += places - z.value
        density = z.through(_log_normal(places), -places, -np.ones(len(places)))
        return source, z, density + (width * (1 / width.value)).log() + log_weight


def _log_normal(x: Floats) -> Floats:
    return -(x**2) / 2 - LOG_ROOT_2_PI
