"""Where a mixed model may have a second maximum, judged from a linear model's error strata.

A covariate such as age has one slope within subjects and another between them. If the two are far
apart, the likelihood can peak near each: a large random effect absorbs the difference, or else
large residuals do. Least squares in each stratum shows this for the price of one pass over the
rows, and says where to start in order to reach either peak.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.estimation.objective import Rival
from plhpc.models.mixed.families.base import Outcome

# In simulated cohorts of every family, two maxima came with losses above 1 on each side and above 4
# in all. A search costs more than a fit, so the margins are no wider than this.
_EACH_LOSS, _BOTH_LOSSES = 0.4, 3.0
_IGNORED = 1e-6  # a weight at which a stratum settles only what the others leave open
_REWEIGHTINGS = 3


@dataclass(frozen=True)
class Strata:
    """Sums over subjects, in one stratum for each of q random effects and a last for residuals."""

    products: Floats
    """(q + 1, p + 1, p + 1) cross-products of the p columns and the response."""
    df: Floats
    """(q + 1,) degrees of freedom."""
    loadings: Floats
    """(q + 1,) what a unit variance of the stratum's own effect adds to its sum of squares."""

    @classmethod
    def of(cls, outcome: Outcome, sample: Sample) -> "Strata":
        usable = sample.usable(outcome.response)
        subject, table = sample.subject[usable], np.vstack(outcome.linearised(sample, usable))

        def sums(values: Floats) -> Floats:
            return np.bincount(subject, values, sample.subjects).astype(float, copy=False)

        axes: list[Floats] = []
        products, df, loadings = [], [], []
        for effect in outcome.random.working(sample, usable).T:
            axis = effect
            for earlier in axes:  # Gram-Schmidt, within each subject
                axis = axis - earlier * sums(earlier * axis)[subject]
            squares = sums(axis**2)
            spanned = squares > 1e-10
            axes.append(axis / np.sqrt(np.where(spanned, squares, np.inf))[subject])
            projected = np.array([sums(axes[-1] * row) for row in table])
            products.append(projected @ projected.T)
            df.append(spanned.sum())
            loadings.append(squares.sum())
        left = len(subject) - sum(df)
        return cls(
            np.array([*products, table @ table.T - sum(products)]),
            np.array([*df, left], dtype=float),
            np.array([*loadings, left], dtype=float),
        )

    def __add__(self, other: "Strata") -> "Strata":
        return Strata(
            self.products + other.products, self.df + other.df, self.loadings + other.loadings
        )

    def conflict(self, dispersion: float) -> list[tuple[Floats, Floats]]:
        """Coefficients (p,) and mean squares (q + 1,) at the ends of each serious conflict.

        One end ignores an effect's stratum, and the other trusts it as much as the residuals.
        The losses are twice the log-likelihood, for each subject, that either side gives up.
        A model that cannot widen its residual variance beyond `dispersion` gives up more.
        """
        ends = []
        for stratum in np.flatnonzero(self.df)[:-1]:
            within, between = self._fit(stratum, _IGNORED), self._fit(stratum, 1.0)
            losses = np.log(between[1] / within[1]) * self.df / self.df[stratum]
            rigid = (between[1][-1] - within[1][-1]) / dispersion * self.df[-1] / self.df[stratum]
            own, others = -losses[stratum], max(losses.sum() - losses[stratum], rigid)
            if min(own, others) > _EACH_LOSS and own + others > _BOTH_LOSSES:
                ends += [within, between]
        return ends

    def _fit(self, stratum: int, trust: float) -> tuple[Floats, Floats]:
        """Least squares that weights one stratum by `trust` and the others by their precision."""
        weights, last = np.ones(len(self.df)), np.flatnonzero(self.df)[-1]
        ridge = 1e-12 * self.df.sum() * np.eye(self.products.shape[1] - 1)
        for _ in range(_REWEIGHTINGS if last > 1 else 1):
            weights[stratum] = trust
            total = np.einsum("s,sij->ij", weights, self.products)
            beta = np.linalg.solve(total[:-1, :-1] + ridge, total[:-1, -1])
            contrast = np.append(beta, -1.0)
            squares = (self.products @ contrast @ contrast / self.df.clip(1)).clip(1e-12)
            weights = (squares[last] / squares).clip(_IGNORED, 1.0)
        squares[last:] = squares[last]
        return beta, squares


def rival_starts(outcomes: Sequence[Outcome], samples: Iterable[Sample]) -> dict[str, Any]:
    """For each outcome that may have two maxima, starts near them, as JSON values.

    A start holds the outcome's own working parameters and its effects' working deviations. They
    alternate between following the change within subjects and the trend between them.
    """
    for outcome in outcomes:
        outcome.check()
    exposed = [outcome for outcome in outcomes if _has_varying_covariate(outcome)]
    totals: dict[str, Strata] = {}
    for sample in samples:
        for outcome in outcomes:
            outcome.check_values(sample.responses[outcome.name][sample.usable(outcome.response)])
        for outcome in exposed:
            strata = Strata.of(outcome, sample)
            totals[outcome.name] = (
                totals[outcome.name] + strata if outcome.name in totals else strata
            )
    starts: dict[str, Any] = {}
    for outcome in exposed:
        strata = totals[outcome.name]
        for beta, squares in strata.conflict(outcome.noise_variance):
            noise = math.sqrt(squares[-1])
            variances = ((squares - squares[-1]) * strata.df / strata.loadings.clip(1e-10))[:-1]
            own, scale = outcome.start_near(beta, noise)
            sds = scale * np.sqrt(variances.clip((0.2 * noise) ** 2))
            starts.setdefault(outcome.name, []).append({"own": own.tolist(), "sds": sds.tolist()})
    return starts


def rivals_of(outcomes: Sequence[Outcome]) -> tuple[Rival, ...]:
    """A component's rival starts, given its outcomes in the order of its working coordinates.

    Outcomes that follow one covariate can share the cost of a large random effect, so they are
    first moved all together, and then one at a time.
    """
    each: list[list[Rival]] = []
    parameter, effect, own = 0, 0, sum(len(o.parameters) for o in outcomes)
    for outcome in outcomes:
        size, q = len(outcome.parameters), outcome.random.size
        if outcome.rivals:
            entries = range(own + _triangle(effect), own + _triangle(effect + q))
            positions = (*range(parameter, parameter + size), *entries)
            slopes = tuple(
                position for position, p in enumerate(outcome.parameters, parameter) if p.column
            )
            each.append(
                [Rival(positions, _values(start, effect), slopes) for start in outcome.rivals]
            )
        parameter, effect = parameter + size, effect + q
    together = [_merged([rivals[end] for rivals in each]) for end in (0, 1) if len(each) > 1]
    return (*together, *(rival for rivals in each for rival in rivals))


def _has_varying_covariate(outcome: Outcome) -> bool:
    terms = outcome.response.terms
    return any(any(terms[role].varying) for role in ("fixed", "thresholds") if role in terms)


def _triangle(size: int) -> int:
    return size * (size + 1) // 2


def _values(start: Mapping[str, Any], before: int) -> tuple[float, ...]:
    """An outcome's own parameters, and its rows of L, which follow `before` other rows."""
    rows = [[0.0] * row + [sd] for row, sd in enumerate(start["sds"], before)]
    return (*start["own"], *(entry for row in rows for entry in row))


def _merged(rivals: Sequence[Rival]) -> Rival:
    return Rival(
        tuple(position for rival in rivals for position in rival.positions),
        tuple(value for rival in rivals for value in rival.values),
        tuple(position for rival in rivals for position in rival.slopes),
    )
