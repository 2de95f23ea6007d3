"""The likelihood of Gaussian outcomes with others, as that of the first times the rest given them.

The other outcomes' e effects come first, so with b = Lz they depend on z[:e] alone. Given a
subject's Gaussian responses, z[:e] is normal with mean m and covariance RR'. The kernel integrates
over that, and the Gaussian outcomes add no numerical dimension.

In the terms of `closed_form.margin`, let C be the Gaussian effects' loadings on z[:e]. Give K and w
a column of zeros for each of z[:e], and let T = [C'K[Z], -I]. An entry of C is then one more
natural parameter. If a parameter moves the covariance of these columns by the matrix E,

    m = C'w[Z]        RR' = I - C'K[Z,Z]C        dm = -TEw        d(RR') = TET'
    dw = -KEw         dT = -TEK
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.closed_form import ClosedForm
from plhpc.models.mixed.closed_form.chain import Chain, Layout, layout_of
from plhpc.models.mixed.families.base import Outcome, OutcomeRows
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.likelihood import Likelihood, Observed, lower_triangle
from plhpc.models.mixed.packing import pack

BAND_NUMBERS = 2**19
"""In the largest array of a band of subjects."""


def integrated_outcomes(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Find a component's outcomes that a kernel integrates. It takes a Gaussian only in a pair."""
    others = [outcome for outcome in outcomes if not outcome.closed_form]
    return list(outcomes) if others and len(outcomes) == 2 else others


class Integrator(Protocol):
    """Integrates some outcomes over each subject's own normal law, as `Integrated.each` does.

    Each outcome's parameters are the means of its effects, and then its own.
    """

    dimension: int

    def each(
        self, own: Floats, means: Floats, factors: Floats, precision: float
    ) -> tuple[Floats, Floats, Floats] | None: ...

    def effects(self) -> Floats: ...


def integrator_of(others: Sequence[Observed], subjects: int, points: int = 0) -> Integrator:
    """The kernel, as an integrator."""
    others = [_with_means(item) for item in others]
    packed = pack([(item.subject, item.rows) for item in others], subjects, merge=False)
    return Integrated(others, packed, points)


def marks_of_own(others: Sequence[Observed]) -> Booleans:
    """Which of an integrator's parameters are the outcomes' own, and not means."""
    sizes = [(item.rows.random.shape[1], item.rows.location.shape[1]) for item in others]
    return np.concatenate([np.arange(q + p) >= q for q, p in sizes])


class Conditional(Likelihood):
    """Gaussian outcomes must come last. With `points`, the information is the scores' product."""

    def __init__(
        self,
        observed: Sequence[Observed],
        subjects: int,
        points: int = 0,
        integrator: Callable[[Sequence[Observed], int, int], Integrator] = integrator_of,
    ) -> None:
        super().__init__(observed)
        self.points, self._subjects = points, subjects
        others = [item for item in observed if not item.outcome.closed_form]
        gaussian = observed[len(others) :]
        e = sum(item.rows.random.shape[1] for item in others)
        own = sum(item.rows.location.shape[1] for item in others)
        sizes = tuple(item.rows.location.shape[1] - 1 for item in gaussian)
        self._layout = layout = layout_of(sizes, self.dimension - e, False, e)
        self._moves = _moves(layout, max(item.rows.random.shape[1] for item in gaussian), e)

        # Derivatives are taken in the others' own parameters, their L, the natural ones, and C.
        rows, columns = lower_triangle(self.dimension)
        self._direct = np.append(np.arange(own), self.own + np.flatnonzero(rows < e))
        self._loadings = self.own + np.flatnonzero((rows >= e) & (columns < e))
        self._gaussian = np.delete(np.arange(self.own + len(rows)), self._direct)
        self._own, self._given = own, e

        size = len(self._direct) + self._moves.shape[1]
        band = max(64, BAND_NUMBERS // max(e * self._moves[0].size, size * (own + e * e + e)))
        self._bands = [
            _Band(
                [_some(item, first, band) for item in others],
                [_some(item, first, band) for item in gaussian],
                min(band, subjects - first),
                points,
                integrator,
            )
            for first in range(0, subjects, band)
        ]

    def effects(self) -> Floats:
        return np.concatenate([band.effects for band in self._bands])

    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        size, factor = len(theta), self.factor(theta)
        nothing = np.zeros((self._subjects, size)) if scores else None
        outside = Evaluation(-math.inf, np.zeros(size), np.zeros((size, size)), nothing)
        with np.errstate(all="ignore"):  # an overflow means a point outside the parameter space
            chain = Chain(self._layout, theta[self._gaussian])
            loglik, parts, information = 0.0, [], np.zeros((1, 1))
            for band in self._bands:
                found = band.evaluate(theta[: self._own], factor, chain, self._moves, precision)
                if found is None:
                    return outside
                loglik, information = loglik + found[0], information + found[2]
                parts.append(found[1])

            natural = slice(len(self._direct), len(self._direct) + len(chain.jacobian))
            jacobian, each = np.zeros((len(information), size)), np.concatenate(parts)
            jacobian[np.arange(natural.start), self._direct] = 1.0
            jacobian[natural, self._gaussian] = chain.jacobian
            jacobian[np.arange(natural.stop, len(jacobian)), self._loadings] = 1.0
            information = jacobian.T @ information @ jacobian
            curvature = chain.curvature(each[:, natural].sum(axis=0))
            information[np.ix_(self._gaussian, self._gaussian)] -= curvature
            each = each @ jacobian
            information = each.T @ each if self.points else (information + information.T) / 2
            if not math.isfinite(loglik + information.sum()):
                return outside
        return Evaluation(loglik, each.sum(axis=0), information, each if scores else None)


class _Band:
    """Some consecutive subjects."""

    def __init__(
        self,
        others: list[Observed],
        gaussian: list[Observed],
        subjects: int,
        points: int,
        integrator: Callable[[Sequence[Observed], int, int], Integrator],
    ) -> None:
        self._gaussian = ClosedForm(gaussian, subjects)
        self._log_jacobian = sum(o.outcome.log_jacobian * len(o.subject) for o in gaussian)
        self._others, self._is_own = integrator(others, subjects, points), marks_of_own(others)
        self.effects = np.zeros((subjects, self._others.dimension + self._gaussian.dimension))

    def evaluate(
        self, own: Floats, factor: Floats, chain: Chain, moves: Floats, precision: float
    ) -> tuple[float, Floats, Floats] | None:
        """The log-likelihood, scores and information; None outside the parameter space."""
        e, p = self._others.dimension, len(chain.beta)
        margins = self._gaussian.margins(chain.beta, chain.covariance, keep=True)
        if not math.isfinite(margins.loglik):
            return None
        given = _Given(
            self._gaussian.rotated.by_subject(margins.products), factor[e:, :e], moves, p
        )
        if not np.isfinite(given.affine).all():
            return None
        theta, affine = np.zeros(len(self._is_own)), factor[:e, :e] @ given.affine
        theta[self._is_own] = own
        found = self._others.each(theta, affine[..., e], affine[..., :e], precision)
        if found is None:
            return None
        logliks, scores, information = found
        self.effects = given.effects(self._others.effects(), factor[e:, e:])

        # The kernel's parameters, but for `own`, are entries of [LR, Lm].
        a, b = lower_triangle(e)
        mapped = np.flatnonzero(np.append(~self._is_own, np.ones(len(a), dtype=bool)))
        rows, columns = np.append(np.arange(e), a), np.append(np.full(e, e), b)
        of_factor = slice(len(own), len(own) + len(a))
        moving = slice(of_factor.stop, of_factor.stop + moves.shape[1])
        plain, later = np.flatnonzero(self._is_own), slice(len(own), None)
        by_factor = given.affine[:, b, columns[:, None]] * (rows[:, None] == a)
        moved = _left(factor[:e, :e], given.derivative).swapaxes(2, 3)[:, rows, columns]
        jacobian = np.concatenate([by_factor, moved], axis=2)

        gradient = np.zeros_like(affine)
        gradient[:, rows, columns] = scores[:, mapped]
        total, paired = np.empty((moving.stop, moving.stop)), ([0, 1], [0, 1])
        of_mapped = information[:, mapped]
        total[later, later] = np.tensordot(jacobian, of_mapped[..., mapped] @ jacobian, paired)
        total[later, : len(own)] = np.tensordot(jacobian, of_mapped[..., plain], paired)
        total[: len(own)] = np.hstack(
            [information.sum(axis=0)[plain][:, plain], total[later, : len(own)].T]
        )
        across = np.tensordot(gradient, given.derivative, axes=([0, 2], [0, 3]))[a, b]
        total[of_factor, moving] -= across
        total[moving, of_factor] -= across.T
        total[moving, moving] -= given.curvature(factor[:e, :e].T @ gradient)
        each = np.hstack([scores[:, plain], (scores[:, None, mapped] @ jacobian)[:, 0]])

        natural = slice(moving.start, moving.start + len(margins.information))
        each[:, natural] += self._gaussian.rotated.by_subject(margins.scores)
        total[natural, natural] += margins.information
        return logliks.sum() + margins.loglik + self._log_jacobian, each, total


class _Given:
    """The distribution of z[:e] for n subjects, and its derivatives in J parameters."""

    def __init__(self, products: Floats, loadings: Floats, moves: Floats, p: int) -> None:
        n, (size, count, _), (g, e) = len(products), moves.shape, loadings.shape
        self._random = random = slice(p, p + g)
        self._k, self._w = k, w = np.zeros((n, size, size)), np.zeros((n, size))
        k[:, :-e, :-e], w[:, :-e] = products[:, :-1], products[:, -1]
        t = loadings.T @ k[:, random]
        t[:, :, -e:] = -np.eye(e)
        try:
            self._root = np.linalg.cholesky(np.eye(e) - t[:, :, random] @ loadings).astype(float)
        except np.linalg.LinAlgError:  # only rounding, at a vanishing sigma, can do this
            self._root = np.full((n, e, e), np.nan)
        self.affine = np.concatenate([self._root, (w[:, random] @ loadings)[..., None]], axis=2)
        """(n, e, e + 1) R and then m."""

        for i in range(e):  # T becomes R⁻¹T
            t[:, i] -= np.einsum("nj,njs->ns", self._root[:, i, :i], t[:, :i])
            t[:, i] /= self._root[:, i, i, None]
        # β has no E, and no E touches the columns of X. So these leave out the first p of both.
        self._t, flat = t, moves[p:, p:, p:].reshape(size - p, -1)
        self._te = (t[..., p:].reshape(n * e, -1) @ flat).reshape(n, e, count - p, -1)
        self._ew = (w[:, p:] @ flat).reshape(n, 1, count - p, -1)
        # dR is R times the lower triangle of R⁻¹d(RR')R⁻ᵀ, with its diagonal halved.
        self._half, whitened = np.tri(e) - np.eye(e) / 2, np.zeros((n, e, count, e + 1))
        both = _right(self._te, np.concatenate([t, -w[:, None]], axis=1)[..., p:].swapaxes(1, 2))
        self._turns = whitened[:, :, p:, :e] = both[..., :e] * self._half[:, None]
        whitened[:, :, :p, e], whitened[:, :, p:, e] = -t[..., :p], both[..., e]
        self.derivative = _left(self._root, whitened)
        """(n, e, J, e + 1) that of `affine`."""

    def curvature(self, gradient: Floats) -> Floats:
        """(J, J) the second derivative of `affine`, times its (n, e, e + 1) gradient, summed."""
        whitened, p = self._root.swapaxes(1, 2) @ gradient, self._random.start
        spread = whitened[..., :-1] * self._half
        spread = (spread + spread.swapaxes(1, 2)) / 2
        of_mean, outer = whitened[..., -1, None, None], ([0, 1, 3], [0, 1, 3])
        moved = _right(of_mean * self._ew - _left(spread, self._te), self._k[:, p:, p:])
        moved = np.concatenate([of_mean * self._k[:, None, :p, p:], moved], axis=2)
        half = np.zeros((moved.shape[2],) * 2)
        half[:, p:] = np.tensordot(moved, self._te, axes=outer)
        half[p:, p:] -= np.tensordot(_left(spread, self._turns), self._turns, axes=outer)
        return half + half.T

    def effects(self, whitened: Floats, factor: Floats) -> Floats:
        """(n, d) posterior means of z, from those of R⁻¹(z[:e] - m) and the rest's own L."""
        first = self.affine[..., -1] + np.einsum("nij,nj->ni", self._root, whitened)
        w = self._w - np.einsum("nj,njs->ns", whitened, self._t)
        return np.hstack([first, w[:, self._random] @ factor])


def _left(matrix: Floats, each: Floats) -> Floats:
    """One matrix, or one for each subject, times the second axis of (n, a, J, b)."""
    return (matrix @ each.reshape(*each.shape[:2], -1)).reshape(len(each), -1, *each.shape[2:])


def _right(each: Floats, matrix: Floats) -> Floats:
    """(n, a, J, b) times each subject's (b, c)."""
    return (each.reshape(len(each), -1, each.shape[3]) @ matrix).reshape(*each.shape[:3], -1)


def _moves(layout: Layout, depth: int, given: int) -> Floats:
    """(S, J, S) the matrix E of each natural parameter, and then of each entry of C."""
    p, d, outcomes = len(layout.betas), layout.dimension, len(layout.sigmas)
    size, natural = p + d + depth * outcomes + given, p + len(layout.entries)
    half = np.zeros((size, natural + d * given, size))
    for j, (a, b) in enumerate(layout.entries.tolist(), p):
        rows: Integers = p + outcomes * np.arange(1 if a < d else depth)
        half[rows + a, j, rows + b] = 1.0
    effect, column = np.divmod(np.arange(d * given), given)
    half[p + effect, natural + np.arange(d * given), size - given + column] = 1.0
    return half + half.swapaxes(0, 2)


def _with_means(item: Observed) -> Observed:
    """Add a first coefficient for each random term, whose score is that of the effect's mean."""
    rows = item.rows
    shape = None if rows.shape is None else np.hstack([np.zeros_like(rows.random), rows.shape])
    location = np.hstack([rows.random, rows.location])
    return replace(item, rows=replace(rows, location=location, shape=shape))


def _some(item: Observed, first: int, count: int) -> Observed:
    """The rows of `count` subjects from `first` on, who are numbered from 0 again."""
    rows, kept = item.rows, slice(*np.searchsorted(item.subject, [first, first + count]))
    shape = None if rows.shape is None else rows.shape[kept]
    cut = OutcomeRows(
        rows.y[kept], rows.offset[kept], rows.random[kept], rows.location[kept], shape
    )
    return replace(item, subject=item.subject[kept] - first, rows=cut)
