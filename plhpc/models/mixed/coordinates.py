"""Between a component's working coordinates and its reported parameters.

Reported, in order: each outcome's own parameters, the deviations, the covariances, the residual
correlations, and last the effects' correlations, which are functions of the deviations and
covariances. Outcomes keep the job's order there.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.estimation.objective import Reparameterisation
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.likelihood import factor_of, lower_triangle
from plhpc.models.mixed.residuals import rho_name
from plhpc.models.mixed.rho import LARGEST_RHO, Rho, bounded_rho
from plhpc.tables.display import listed

ZERO = 1e-5
"""A deviation below this share of the noise is on the boundary. Newton's steps go far lower."""
_SMALL_DEVIATION = 0.2  # as a share of the noise
_SMALL_PIVOT = 0.4  # as a share of its row of L; two in a row can do the harm of a tiny one


@dataclass(frozen=True)
class Coordinates:
    """The parameters of the outcomes in one component."""

    outcomes: Sequence[Outcome]
    joined: Sequence[tuple[int, int]] = ()
    """The pairs of them, by position, that have a residual correlation."""
    backwards: bool = False
    """Whether outcomes whose order is free are taken last to first."""
    pivots: tuple[int, ...] = ()
    """The effect in each row of L, by its place in that order, if the rows do not follow it."""

    @cached_property
    def order(self) -> list[int]:
        """The order of integration, which the working coordinates follow.

        Outcomes that lack a residual correlation with some others come late. The coordinate of
        `Rho` that is then held at zero is a partial correlation, which leaves the rest free.
        """
        partners = Counter(m for pair in self.joined for m in pair)
        positions = range(len(self.outcomes))[:: -1 if self.backwards else 1]
        return sorted(positions, key=lambda m: (self.outcomes[m].closed_form, -partners[m]))

    def reordered(self, theta: Floats) -> "Coordinates | None":
        """These in another order, if there is one and a pivot of L is small at `theta`.

        The column under such a pivot can turn into later ones at almost no cost. The solver crawls
        along that curve, or takes it for a parameter that the data do not determine, and the
        information along it is lost in the integration error. Another order has other pivots.
        """
        other = replace(self, backwards=not self.backwards, pivots=())
        if other.order == self.order:
            return None
        pivots = np.abs(self._factor(theta).diagonal())
        return other if (pivots < _SMALL_DEVIATION * self.noise(theta)[:, 0])[:-1].any() else None

    def has_small_pivot(self, theta: Floats) -> bool:
        """Whether some effect but the last hardly varies, given the earlier ones."""
        return bool((np.abs(self._shares(theta).diagonal()[:-1]) < _SMALL_PIVOT).any())

    def pivoted(self, theta: Floats) -> "tuple[Coordinates, Floats]":
        """These with the largest pivots first, and `theta` in them."""
        from scipy.linalg import qr

        rows = qr(self._shares(theta).T, mode="r", pivoting=True)[1]
        moved = np.append(theta[: self._own_size], _triangular(self._factor(theta)[rows]))
        return replace(self, pivots=tuple(self._rows[rows].tolist())), moved

    def _shares(self, theta: Floats) -> Floats:
        """(d, d) L with rows of length 1, but for those that are small beside their noise."""
        factor, least = self._factor(theta), _SMALL_DEVIATION * self.noise(theta)
        return factor / np.hypot(least, np.linalg.norm(factor, axis=1, keepdims=True))

    @cached_property
    def _rows(self) -> Integers:
        """(d,) the effect in each row of L."""
        return np.array(self.pivots or range(sum(o.random.size for o in self.outcomes)))

    @cached_property
    def _own_size(self) -> int:
        return sum(len(outcome.parameters) for outcome in self.outcomes)

    def _factor(self, theta: Floats) -> Floats:
        return factor_of(theta[self._own_size :], len(self._rows))

    @property
    def needs_copula(self) -> bool:
        """Whether it has a residual correlation and no closed form."""
        return bool(self.joined) and not all(outcome.closed_form for outcome in self.outcomes)

    @cached_property
    def _rho_entries(self) -> tuple[Integers, Integers]:
        """Each joined pair's row and column, below the diagonal of `Rho.matrix`."""
        entries = np.argsort(self.order)[np.array(self.joined, dtype=np.intp).reshape(-1, 2)]
        return entries.max(axis=1), entries.min(axis=1)

    @cached_property
    def free_rho(self) -> Booleans:
        """Which coordinates of `Rho` are working coordinates. The others are held at zero."""
        free = np.zeros((len(self.outcomes),) * 2, dtype=bool)
        free[self._rho_entries] = True
        return free[np.tril_indices(len(free), -1)]

    @cached_property
    def to_reported(self) -> Floats:
        """(d, d) from working random effects to reported ones."""
        places = self._places([outcome.random.size for outcome in self.outcomes])
        matrix = np.zeros((sum(outcome.random.size for outcome in self.outcomes),) * 2)
        for outcome, (reported, working) in zip(self.outcomes, places, strict=True):
            matrix[reported, working] = outcome.unit * outcome.random.to_reported
        return matrix[:, self._rows]

    @cached_property
    def _own(self) -> list[tuple[slice, slice]]:
        return self._places([len(outcome.parameters) for outcome in self.outcomes])

    def _places(self, sizes: list[int]) -> list[tuple[slice, slice]]:
        """Each outcome's slice of a vector in the job's order, and in the order of integration."""
        places = []
        for m, size in enumerate(sizes):
            reported = sum(sizes[:m])
            working = sum(sizes[other] for other in self.order[: self.order.index(m)])
            places.append((slice(reported, reported + size), slice(working, working + size)))
        return places

    def to_working(self, values: Sequence[Floats], covariance: Floats) -> Floats:
        """Working coordinates of each outcome's own reported values, and of the effects' (d, d)."""
        inverse = np.linalg.inv(self.to_reported)
        variances, axes = np.linalg.eigh(inverse @ covariance @ inverse.T)
        # Unlike Cholesky's algorithm, this also factorises a singular covariance.
        factor = _triangular(axes * np.sqrt(variances.clip(0)))
        own = [self.outcomes[m].to_working(values[m]) for m in self.order]
        return np.concatenate([*own, factor])

    def noise(self, theta: Floats) -> Floats:
        """(d, 1) for each row of L, the size of its outcome's noise."""
        parts = zip(self.outcomes, self._own, strict=True)
        return np.array([outcome.noise(theta[own]) for outcome, (_, own) in parts])[self._owners]

    @cached_property
    def _owners(self) -> Integers:
        """(d, 1) the outcome of each row of L."""
        owners = [m for m in self.order for _ in range(self.outcomes[m].random.size)]
        return np.array(owners)[self._rows, None]

    @cached_property
    def _advice(self) -> str:
        for outcome in self.outcomes:
            visits, effects = outcome.response.longest, outcome.random.size
            if outcome.needs_repeats and visits <= effects:
                return (
                    f"With at most {visits} visits a subject, the {effects} random effects of "
                    f'"{outcome.name}" can seldom be told from its noise. Use fewer random slopes'
                )
        return ""

    def reparameterise(self, theta: Floats) -> Reparameterisation:
        k, pairs = len(theta) - len(self.joined), len(self.joined)
        rest = self._reparameterise_margins(theta[:k])
        if not pairs:
            return rest
        values, derivative = self._rho(theta[k:])
        held = np.abs(derivative).max(axis=1) == 0
        jacobian = np.zeros((len(rest.values) + pairs, len(theta)))
        jacobian[:k, :k], jacobian[k + pairs :, :k] = rest.jacobian[:k], rest.jacobian[k:]
        jacobian[k : k + pairs, k:] = derivative
        worst = int(np.abs(values).argmax())
        name = rho_name(*(self.outcomes[m] for m in self.joined[worst]))
        remarks, advice = [rest.remark], rest.advice
        if held.any():
            remarks.append(f"{name} is at its limit of {values[worst]:g}")
        elif abs(values[worst]) > LARGEST_RHO:
            advice = (
                f"{name} is all but ±1, so one outcome may be a function of the other. Or they are "
                'seen together at too few visits, and need residual = "independent"'
            )
        elif dependent := self._dependent(values):
            advice = (
                f"The residuals of {listed(dependent)} are all but linearly dependent, as when one "
                "is the total of the others. Leave one of them out"
            )
        return Reparameterisation(
            np.insert(rest.values, k, values),
            jacobian,
            np.append(rest.held, held),
            np.insert(rest.boundary, k, held),
            "; ".join(filter(None, remarks)),
            advice,
        )

    def _dependent(self, values: Floats) -> list[str]:
        """The outcomes that make these residual correlations singular, if they are."""
        matrix = np.eye(len(self.outcomes))
        first, second = np.transpose(self.joined)
        matrix[second, first] = values
        variances, axes = np.linalg.eigh(matrix)
        involved = (np.abs(axes[:, 0]) > 0.01) & (abs(variances[0]) < ZERO)
        return [self.outcomes[m].name for m in np.flatnonzero(involved).tolist()]

    def _rho(self, working: Floats) -> tuple[Floats, Floats]:
        """The residual correlations, and their derivative, which is zero at a limit."""
        if self.needs_copula:
            value, slope, _ = bounded_rho(working[0])
            if abs(slope) < ZERO:
                value, slope = math.copysign(LARGEST_RHO, value), 0.0
            return np.array([value]), np.array([[slope]])
        x = np.zeros(len(self.free_rho))
        x[self.free_rho] = working
        rho, entries = Rho(x), self._rho_entries
        return rho.matrix[entries], rho.derivative[entries][:, self.free_rho]

    def _reparameterise_margins(self, theta: Floats) -> Reparameterisation:
        d = len(self.to_reported)
        own, pairs = self._own[-1][0].stop, d * (d - 1) // 2
        values = np.empty(len(theta) + pairs)
        jacobian, held = np.zeros((len(values), len(theta))), np.zeros(len(theta), dtype=bool)
        boundary, remarks = np.zeros(len(values), dtype=bool), []

        for outcome, (reported, working) in zip(self.outcomes, self._own, strict=True):
            values[reported], jacobian[reported, working] = outcome.reparameterise(theta[working])
            boundary[reported] = held[working] = jacobian[reported, working].diagonal() == 0
            remarks += [f"{outcome.parameters[i].name} is 0" for i in np.flatnonzero(held[working])]

        factor, noise = self._factor(theta), self.noise(theta)
        relative = factor / noise
        singular = np.abs(relative.diagonal()).min() < ZERO
        if singular:
            held[own:] = _settle_on_boundary(relative)
            factor = relative * noise
        values[own:], jacobian[own:, own:], boundary[own:] = _association(self.to_reported, factor)
        if singular:
            remarks += self._describe(values[own:], boundary[own:])
        return Reparameterisation(
            values, jacobian, held, boundary, "; ".join(remarks), self._advice
        )

    def _describe(self, values: Floats, boundary: Booleans) -> list[str]:
        effects = [effect for outcome in self.outcomes for effect in outcome.effects]
        pairs = list(combinations(effects, 2))
        remarks = [
            f"sd({name}) is 0" for name, flag in zip(effects, boundary, strict=False) if flag
        ]
        for (a, b), value in zip(pairs, values[len(effects) + len(pairs) :], strict=True):
            if abs(value) == 1:
                remarks.append(f"cor({a},{b}) is {value:g}")
        return remarks or [f"the covariance matrix of {listed(effects)} is singular"]


def _triangular(root: Floats) -> Floats:
    """The entries of a lower triangular L with the same LL' as this (d, d) root."""
    return np.linalg.qr(root.T).R.T[lower_triangle(len(root))]


def idle_directions(factor: Floats, noise: Floats) -> Floats:
    """(n, entries of L) orthonormal moves that merely turn L's columns into one another.

    There are none until a row of L vanishes, which leaves later rows an entry to spare.
    """
    alive = np.abs(factor / noise).max(axis=1) >= 10 * ZERO
    if alive.all():
        return np.empty((0, len(factor) * (len(factor) + 1) // 2))
    moving = alive[lower_triangle(len(factor))[0]]
    determined = alive.sum() * (alive.sum() + 1) // 2
    idle = np.zeros((moving.sum() - determined, len(moving)))
    if len(idle):
        effect = _products_derivative(np.eye(len(factor)), factor * alive[:, None])
        idle[:, moving] = np.linalg.svd(effect.reshape(-1, len(moving))[:, moving])[2][determined:]
    return idle


def _settle_on_boundary(factor: Floats) -> Booleans:
    """Round a singular L's vanishing rows and columns to zero, and say which entries to hold.

    Besides those, a column under a vanishing diagonal merely turns the columns after it.
    """
    from scipy.linalg import qr

    rows, columns = lower_triangle(len(factor))
    factor[np.abs(factor).max(axis=1) < ZERO] = 0.0
    factor[:, np.abs(factor).max(axis=0) < ZERO] = 0.0
    free = factor[rows].any(axis=1) & factor[:, columns].any(axis=0)
    effect = _products_derivative(np.eye(len(factor)), factor).reshape(-1, len(rows)) * free
    triangle, pivots = qr(effect, mode="r", pivoting=True)
    held = np.ones(len(rows), dtype=bool)
    held[pivots[np.abs(triangle.diagonal()) > ZERO]] = False
    return held


def _products_derivative(to_reported: Floats, factor: Floats) -> Floats:
    """(d, d, entries of L) the derivative of the reported covariance matrix."""
    rows, columns = lower_triangle(len(factor))
    half = to_reported[:, None, rows] * (to_reported @ factor)[None, :, columns]
    return half + half.transpose(1, 0, 2)


@cache
def _pairs(count: int) -> tuple[Integers, ...]:
    return np.triu_indices(count, 1)


def _association(to_reported: Floats, factor: Floats) -> tuple[Floats, Floats, Booleans]:
    """Deviations, covariances and correlations; their derivative in L; which are on a boundary."""
    d = len(factor)
    a, b = _pairs(d)
    loadings, derivative = to_reported @ factor, _products_derivative(to_reported, factor)
    covariance = loadings @ loadings.T
    sd = np.sqrt(covariance.diagonal())
    vanished = sd == 0
    safe = np.where(vanished, 1.0, sd)
    by_log_deviation = derivative.diagonal().T / (2 * safe**2)[:, None]

    correlation = covariance[a, b] / (safe[a] * safe[b])
    by_correlation = derivative[a, b] / (safe[a] * safe[b])[:, None]
    by_correlation -= correlation[:, None] * (by_log_deviation[a] + by_log_deviation[b])
    undefined = vanished[a] | vanished[b]
    perfect = (np.abs(correlation) > 1 - 1e-12) & (np.abs(factor.diagonal()).min() < ZERO)
    correlation = np.where(undefined, np.nan, np.where(perfect, np.sign(correlation), correlation))

    values = np.concatenate([sd, covariance[a, b], correlation])
    jacobian = np.concatenate([sd[:, None] * by_log_deviation, derivative[a, b], by_correlation])
    boundary = np.concatenate([vanished, undefined, undefined | perfect])
    jacobian[boundary] = 0.0
    return values, jacobian, boundary
