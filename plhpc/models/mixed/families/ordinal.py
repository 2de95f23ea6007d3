"""Ordered categories: link P(Y <= r | b) = cut_r + w'gamma_r -/+ (x'beta + z'b)."""

from functools import cached_property

import numpy as np
from scipy import special

from plhpc.design import Booleans, Floats, Sample, Terms
from plhpc.errors import InputError
from plhpc.models.basis import Basis
from plhpc.models.mixed.families.base import Outcome, OutcomeRows, regress
from plhpc.models.mixed.families.links import ABOVE, BELOW, BETWEEN, LINKS, level_scores
from plhpc.parameters import Parameter, quoted


class Ordinal(Outcome):
    """Its parameters are the thresholds, then their slopes a column at a time, then beta."""

    title = "ordinal"
    scale = "ordinal"
    links = tuple(LINKS)
    keys = ("levels", "thresholds")

    @property
    def density(self) -> str:
        return self.link

    @property
    def cuts(self) -> int:
        return len(self.response.levels) - 1

    @property
    def sign(self) -> float:
        return -1.0 if self.convention == "r" else 1.0

    @cached_property
    def varying(self) -> Basis:
        """The intercept, and the columns with which thresholds vary."""
        terms: Terms = self.response.terms.get("thresholds", self.response.terms["fixed"])
        return Basis.of(terms, without=() if "thresholds" in self.response.terms else terms.names)

    @cached_property
    def fixed(self) -> Basis:
        # A column with its own slope at each threshold has no room for a common one.
        return Basis.of(self.response.terms["fixed"], without=self.varying.names[1:])

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        levels = [quoted(level) for level in self.response.levels]
        gaps = [f"{levels[r]}|{levels[r + 1]}" for r in range(self.cuts)]
        name = quoted(self.name)
        thresholds = [Parameter(f"{name}:{gap}", self.name, "threshold", gap) for gap in gaps]
        slopes = [
            Parameter(
                f"{name}:{gap}:{term}",
                self.name,
                "threshold_slope",
                f"{gap}:{term}",
                group,
                column=term,
            )
            for term, group in zip(self.varying.names[1:], self.varying.groups[1:], strict=True)
            for gap in gaps
        ]
        if ratio := LINKS[self.link].ratio:
            ratio += f" for a {'higher' if self.sign < 0 else 'lower'} level"
        coefficients = self.fixed.coefficients(self.name, ratio)[1:]
        return (*thresholds, *slopes, *coefficients)

    def equation(self, predictor: str) -> str:
        cut = "cut_r + w'gamma_r" if self.varying.size > 1 else "cut_r"
        sign, moves = ("-", "higher") if self.sign < 0 else ("+", "lower")
        return (
            f"{self.link} P(Y <= r | b) = {cut} {sign} ({predictor})\n"
            f"A positive coefficient means {moves} levels."
        )

    def check(self) -> None:
        if not (self.fixed.terms.intercept and self.varying.terms.intercept):
            raise InputError(
                f'The thresholds of "{self.name}" are its intercepts, so its formulas cannot drop '
                'the intercept. Remove "0 +" or "- 1".'
            )
        super().check()

    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        link, theta = LINKS[self.link], np.zeros(len(self.parameters))
        theta[: self.cuts], responses = link.start(self.response.counts)
        level = (rows.location[:, : self.cuts] @ np.arange(self.cuts)) + (rows.y == ABOVE)
        own = self.varying.size * self.cuts
        theta[own:] = regress(rows.location[:, own:], responses[level.astype(np.intp)])
        return theta, link.sd

    def linearised(self, sample: Sample, usable: Booleans) -> tuple[Floats, Floats]:
        level = sample.responses[self.name][usable].astype(np.intp)
        common = self.sign * self.fixed.working(sample, usable).T[1:]
        columns = np.vstack([self.varying.working(sample, usable).T, common])
        return columns, -level_scores(self.response.counts)[level]

    def start_near(self, beta: Floats, noise: float) -> tuple[Floats, float]:
        link = LINKS[self.link]
        varying, common = np.split(link.scale_for(noise) * beta, [self.varying.size])
        theta = np.append(varying.repeat(self.cuts), common)
        theta[: self.cuts] += link.cuts_for(self.response.counts, noise)
        return theta, link.scale_for(noise)

    def admits(self, rows: OutcomeRows, theta: Floats) -> bool:
        gaps = np.diff(theta[: self.cuts])
        if rows.shape is not None and self.varying.size > 1:
            gaps = np.append(gaps, rows.shape[rows.y == BETWEEN] @ theta)
        return bool((gaps > 0).all())

    def rows(self, sample: Sample, usable: Booleans) -> OutcomeRows:
        level = sample.responses[self.name][usable].astype(np.intp)
        # By level, the threshold above it (below the top level), and the gap between its two.
        anchors = np.eye(self.cuts)[[*range(self.cuts), -1]]
        gaps = np.diff(anchors, axis=0, prepend=anchors[:1])
        varying = self.varying.working(sample, usable).T[:, None]
        common = self.sign * self.fixed.working(sample, usable).T[1:]

        def design(pattern: Floats, common: Floats) -> Floats:
            cuts = varying * pattern.T.take(level, axis=1)  # by columns, which is far faster
            return np.vstack([cuts.reshape(self.varying.size * self.cuts, len(level)), common]).T

        return OutcomeRows(
            y=np.array([BELOW, *[BETWEEN] * (self.cuts - 1), ABOVE])[level],
            offset=np.zeros(len(level)),
            random=self.sign * self.random.working(sample, usable),
            location=design(anchors, common),
            shape=design(gaps, np.zeros_like(common)) if self.cuts > 1 else None,
        )

    @cached_property
    def _to_reported(self) -> Floats:
        own = self.varying.size * self.cuts
        matrix = np.zeros((len(self.parameters),) * 2)
        matrix[:own, :own] = np.kron(self.varying.to_reported, np.eye(self.cuts))
        matrix[own:, own:] = self.fixed.to_reported[1:, 1:]
        matrix[: self.cuts, own:] = self.sign * self.fixed.to_reported[0, 1:]
        return matrix

    def reparameterise(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._to_reported @ theta, self._to_reported

    def _limits(self, values: Floats, sample: Sample) -> Floats:
        """(rows, cuts) the link of P(Y <= r) at b = 0."""
        own = self.varying.size * self.cuts
        cuts = self.varying.columns(sample) @ values[:own].reshape(-1, self.cuts)
        return cuts + self.sign * (self.fixed.columns(sample)[:, 1:] @ values[own:])[:, None]

    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        return self.quantile(values, sample, shift, special.ndtri(rng.random(len(shift))))

    def quantile(self, values: Floats, sample: Sample, shift: Floats, score: Floats) -> Floats:
        limits = self._limits(values, sample) + self.sign * shift[:, None]
        if (np.diff(limits, axis=1) <= 0).any():
            where = " at every value of the covariates" if self.varying.size > 1 else ""
            raise InputError(f'The thresholds of "{self.name}" must increase{where}.')
        latent = LINKS[self.link].quantile(special.ndtr(score))
        return np.heaviside(latent[:, None] - limits, 0.0).sum(axis=1)

    def expect(
        self, values: Floats, sample: Sample, variance: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        limits = self._limits(values, sample) + self.sign * np.reshape(shift, (-1, 1))
        limits[(np.diff(limits, axis=1) < 0).any(axis=1)] = np.nan  # crossed: no probabilities
        below = LINKS[self.link].averaged(limits, variance)
        return np.diff(below, axis=1, prepend=0.0, append=1.0)
