"""The likelihood of Gaussian outcomes, which needs no numerical integral.

A subject's responses are normal with covariance V = ZLL'Z' + W⁻¹, where W holds each row's
precision. Everything is found from the d × d curvature of the posterior of z, M = I + L'Z'WZL, so
V and its inverse P are never formed. Subjects lie along the last axis of each array.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.likelihood import Likelihood, Observed, lower_triangle


@dataclass(frozen=True)
class _Posterior:
    """What the responses say about z, at one value of the parameters."""

    factor: Floats
    """(d, d) L"""
    precisions: Floats
    """(outcomes,) 1 / sigma²"""
    root: Floats
    """(d, d, subjects) the Cholesky factor of M."""
    mean: Floats
    """(d, subjects)"""
    covariance: Floats
    """(d, d, subjects) M⁻¹"""
    residuals: list[Floats]
    """For each outcome, (rows,) e = y - Xβ - Zb at the mean."""
    pull: Floats
    """(d, subjects) Z'We"""
    products: Floats
    """(d, d + own, subjects) Z'W [Z X]. In the place of each log sigma, X has the column 2e."""
    gains: Floats
    """(d, d + own, subjects) L'Z'P [Z X]"""
    shrinkage: Floats
    """(d, d, subjects) LL'Z'PZ, whose trace counts the rows that the effects use up."""


class ClosedForm(Likelihood):
    """Each outcome's last parameter is its log sigma."""

    def __init__(self, observed: Sequence[Observed], subjects: int) -> None:
        super().__init__(observed)
        d, self._subjects = self.dimension, subjects
        self._own = _slices([item.rows.location.shape[1] for item in observed])
        self._random = _slices([item.rows.random.shape[1] for item in observed])
        self._sigmas = [own.stop - 1 for own in self._own]
        self._visits = np.array([np.bincount(o.subject, minlength=subjects) for o in observed])
        self._member = np.zeros((len(observed), d))
        self._products = np.zeros((d, d + self.own, subjects))
        self._responses, self._mean = np.zeros((2, d, subjects))
        self._squares = [item.rows.location.T @ item.rows.location for item in observed]
        for m, (item, own, random) in enumerate(self._outcomes()):
            self._member[m, random] = 1.0
            for a, z in enumerate(item.rows.random.T, random.start):
                self._products[a, random] = self._sums(item, item.rows.random.T * z)
                self._products[a, d:][own] = self._sums(item, item.rows.location.T * z)
                self._responses[a] = np.bincount(item.subject, item.rows.y * z, subjects)

    def alone(self, m: int) -> "ClosedForm":
        return ClosedForm(self.observed[m : m + 1], self._subjects)

    def effects(self) -> Floats:
        return self._mean.T

    @np.errstate(all="ignore")  # far outside, any overflow ends in a likelihood of zero
    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        post, visits = self._posterior(theta), self._visits.sum(axis=1)
        squares = post.precisions * [e @ e for e in post.residuals]
        loglik = -(squares.sum() + (post.mean**2).sum() + visits.sum() * math.log(2 * math.pi)) / 2
        loglik -= np.log(post.root.diagonal()).sum() + visits @ theta[self._sigmas]
        each, information = self._scores(post), self._information(post, squares)
        if not math.isfinite(loglik + information.sum()):
            loglik, each[:], information[:], post.mean[:] = -math.inf, 0.0, 0.0, 0.0
        self._mean, loglik = post.mean, loglik + self._log_jacobian
        return Evaluation(loglik, each.sum(axis=1), information, each.T.copy() if scores else None)

    def _outcomes(self) -> list[tuple[Observed, slice, slice]]:
        return list(zip(self.observed, self._own, self._random, strict=True))

    def _sums(self, item: Observed, columns: Floats) -> Floats:
        """(k, rows) to (k, subjects)."""
        return np.array([np.bincount(item.subject, column, self._subjects) for column in columns])

    def _posterior(self, theta: Floats) -> _Posterior:
        d, factor = self.dimension, self.factor(theta)
        precisions, identity = np.exp(-2 * theta[self._sigmas]), np.eye(d)[:, :, None]
        weights = (precisions @ self._member)[:, None]
        products = weights[:, None] * self._products
        pull = weights * self._responses - theta[: self.own] @ products[:, d:]

        loaded = _times(factor.T, products[:, :d])
        root = _cholesky(identity + factor.T @ loaded)
        mean = _solve(root, (factor.T @ pull)[:, None])[:, 0]
        pull -= np.einsum("bas,bs->as", loaded, mean)
        effects, residuals = factor @ mean, []
        for item, own, random in self._outcomes():
            shift = np.einsum("ta,at->t", item.rows.random, effects[random].take(item.subject, 1))
            residuals.append(item.rows.y - item.rows.location @ theta[own] - shift)
            products[random, d + own.stop - 1] = 2 * pull[random]

        covariance = _solve(root, identity.repeat(self._subjects, axis=2))
        gains = _solve(root, _times(factor.T, products))
        shrinkage = _times(factor, gains[:, :d])
        return _Posterior(
            factor, precisions, root, mean, covariance, residuals, pull, products, gains, shrinkage
        )

    def _scores(self, post: _Posterior) -> Floats:
        """(k, subjects)"""
        a, b = lower_triangle(self.dimension)
        scores = np.empty((self.own + len(a), self._subjects))
        scores[self.own :] = post.pull[a] * post.mean[b] - post.gains[b, a]
        for m, (item, own, _) in enumerate(self._outcomes()):
            columns = np.vstack([item.rows.location.T[:-1], post.residuals[m]])
            scores[own] = self._sums(item, columns * (post.precisions[m] * post.residuals[m]))
        scores[self._sigmas] += self._member @ post.shrinkage.diagonal().T - self._visits
        return scores

    def _information(self, post: _Posterior, squares: Floats) -> Floats:
        """The negative Hessian, given each outcome's e'We."""
        d, member, sigmas = self.dimension, self._member, self._sigmas
        a, b = lower_triangle(d)
        mean, pull, shrinkage = post.mean, post.pull, post.shrinkage
        gain, fixed_gain = post.gains[:, :d], post.gains[:, d:]
        projected = post.products - np.einsum("cas,cjs->ajs", shrinkage, post.products)  # Z'P [Z X]

        own = -(_times(post.factor.T, post.products[:, d:]) @ fixed_gain.swapaxes(1, 2)).sum(axis=0)
        for m, (item, place, _) in enumerate(self._outcomes()):
            own[place, place] += post.precisions[m] * self._squares[m]
            across = 2 * post.precisions[m] * post.residuals[m] @ item.rows.location
            own[place, sigmas[m]] += across
            own[sigmas[m], place] += across
        own[sigmas, sigmas] += 2 * squares + 2 * member @ shrinkage.diagonal().sum(axis=0)
        own[np.ix_(sigmas, sigmas)] -= (
            2 * member @ np.einsum("acs,cas->ac", shrinkage, shrinkage) @ member.T
        )

        between = (projected[:, d:] @ mean.T)[a, :, b] + (fixed_gain @ pull.T)[b, :, a]
        left = np.eye(d)[:, :, None] - shrinkage
        between[:, sigmas] -= 2 * np.einsum("cas,bcs->abc", left, gain)[a, b] @ member.T

        i, j = a[:, None], b[:, None]
        second = post.covariance + mean[:, None] * mean
        entries = _summed(projected[:, :d], second) - _summed(pull[:, None] * pull, post.covariance)
        outer = mean[:, None] * pull
        turned = _summed(outer, gain) + _summed(gain, outer - gain)
        entries = entries[i, a, j, b] + turned[j, a, b, i]
        whole = np.block([[own, between.T], [between, entries]])
        return (whole + whole.T) / 2


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(sum(sizes[:m]), sum(sizes[: m + 1])) for m in range(len(sizes))]


def _times(matrix: Floats, each: Floats) -> Floats:
    """One (d, d) matrix times each subject's (d, k)."""
    return (matrix @ each.reshape(len(each), -1)).reshape(each.shape)


def _summed(first: Floats, second: Floats) -> Floats:
    """(d, d, d, d) the outer product of each subject's two (d, d), summed over subjects."""
    d = len(first)
    return (first.reshape(d * d, -1) @ second.reshape(d * d, -1).T).reshape(d, d, d, d)


def _cholesky(matrix: Floats) -> Floats:
    """Each subject's lower factor. LAPACK would spend longer on its calls than on such sums."""
    root = np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = matrix[k:, k] - np.einsum("ijs,js->is", root[k:, :k], root[k, :k])
        root[k:, k] = column / np.sqrt(column[0])
    return root


def _solve(root: Floats, right: Floats) -> Floats:
    """Overwrite each subject's (d, k) with M⁻¹ times it.

    An explicit inverse would lose twice the digits where sigma is small beside the effects.
    """
    for k in range(len(root)):
        right[k] -= np.einsum("is,ijs->js", root[k, :k], right[:k])
        right[k] /= root[k, k]
    for k in reversed(range(len(root))):
        right[k] -= np.einsum("is,ijs->js", root[k + 1 :, k], right[k + 1 :])
        right[k] /= root[k, k]
    return right
