"""The Gaussian likelihood of a batch of subjects, with its scores and Hessian.

A subject's responses are normal with covariance V = ZLL'Z' + W⁻¹, where W holds each row's
precision. Everything is found from the d × d curvature of the posterior of z, M = I + L'Z'WZL, so
V and its inverse P are never formed. Subjects lie along the last axis of each array.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats
from plhpc.models.mixed.closed_form.stacks import cholesky, solve, summed, times
from plhpc.models.mixed.likelihood import Observed, lower_triangle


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
    d1: Floats
    """(d, subjects) Z'We"""
    products: Floats
    """(d, d + own, subjects) Z'W [Z X]. In the place of each log sigma, X has the column 2e."""
    gains: Floats
    """(d, d + own, subjects) L'Z'P [Z X]"""
    shrinkage: Floats
    """(d, d, subjects) LL'Z'PZ, whose trace counts the rows that the effects use up."""


class GaussianBatch:
    """Each outcome's last parameter is its log sigma."""

    def __init__(self, observed: Sequence[Observed], subjects: int) -> None:
        self.observed, self._subjects = observed, subjects
        self._own = _slices([item.rows.location.shape[1] for item in observed])
        self._random = _slices([item.rows.random.shape[1] for item in observed])
        self.own, self.dimension = self._own[-1].stop, self._random[-1].stop
        d = self.dimension
        self._sigmas = [own.stop - 1 for own in self._own]
        self._visits = np.array([np.bincount(o.subject, minlength=subjects) for o in observed])
        self._member = np.zeros((len(observed), d))
        self._products = np.zeros((d, d + self.own, subjects))
        self._responses = np.zeros((d, subjects))
        self._squares = [item.rows.location.T @ item.rows.location for item in observed]
        for m, (item, own, random) in enumerate(self._outcomes()):
            self._member[m, random] = 1.0
            for a, z in enumerate(item.rows.random.T, random.start):
                self._products[a, random] = self._sums(item, item.rows.random.T * z)
                self._products[a, d:][own] = self._sums(item, item.rows.location.T * z)
                self._responses[a] = np.bincount(item.subject, item.rows.y * z, subjects)

    def evaluate(self, theta: Floats, factor: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The log-likelihood, (subjects, k) scores, (k, k) information and (subjects, d) mean z."""
        post, visits = self._posterior(theta, factor), self._visits.sum(axis=1)
        squares = post.precisions * [e @ e for e in post.residuals]
        loglik = -(squares.sum() + (post.mean**2).sum() + visits.sum() * math.log(2 * math.pi)) / 2
        loglik -= np.log(post.root.diagonal()).sum() + visits @ theta[self._sigmas]
        return loglik, self._scores(post).T, self._information(post, squares), post.mean.T

    def _outcomes(self) -> list[tuple[Observed, slice, slice]]:
        return list(zip(self.observed, self._own, self._random, strict=True))

    def _sums(self, item: Observed, columns: Floats) -> Floats:
        """(k, rows) to (k, subjects)."""
        return np.array([np.bincount(item.subject, column, self._subjects) for column in columns])

    def _posterior(self, theta: Floats, factor: Floats) -> _Posterior:
        d = self.dimension
        precisions, identity = np.exp(-2 * theta[self._sigmas]), np.eye(d)[:, :, None]
        weights = (precisions @ self._member)[:, None]
        products = weights[:, None] * self._products
        d1 = weights * self._responses - theta[: self.own] @ products[:, d:]

        loaded = times(factor.T, products[:, :d])
        root = cholesky(identity + factor.T @ loaded)
        mean = solve(root, (factor.T @ d1)[:, None])[:, 0]
        d1 -= np.einsum("bas,bs->as", loaded, mean)
        effects, residuals = factor @ mean, []
        for item, own, random in self._outcomes():
            shift = np.einsum("ta,at->t", item.rows.random, effects[random].take(item.subject, 1))
            residuals.append(item.rows.y - item.rows.location @ theta[own] - shift)
            products[random, d + own.stop - 1] = 2 * d1[random]

        covariance = solve(root, identity.repeat(self._subjects, axis=2))
        gains = solve(root, times(factor.T, products))
        shrinkage = times(factor, gains[:, :d])
        return _Posterior(
            factor, precisions, root, mean, covariance, residuals, d1, products, gains, shrinkage
        )

    def _scores(self, post: _Posterior) -> Floats:
        """(k, subjects)"""
        a, b = lower_triangle(self.dimension)
        scores = np.empty((self.own + len(a), self._subjects))
        scores[self.own :] = post.d1[a] * post.mean[b] - post.gains[b, a]
        for m, (item, own, _) in enumerate(self._outcomes()):
            columns = np.vstack([item.rows.location.T[:-1], post.residuals[m]])
            scores[own] = self._sums(item, columns * (post.precisions[m] * post.residuals[m]))
        scores[self._sigmas] += self._member @ post.shrinkage.diagonal().T - self._visits
        return scores

    def _information(self, post: _Posterior, squares: Floats) -> Floats:
        """The negative Hessian, given each outcome's e'We."""
        d, member, sigmas = self.dimension, self._member, self._sigmas
        a, b = lower_triangle(d)
        mean, d1, shrinkage = post.mean, post.d1, post.shrinkage
        gain, fixed_gain = post.gains[:, :d], post.gains[:, d:]
        projected = post.products - np.einsum("cas,cjs->ajs", shrinkage, post.products)  # Z'P [Z X]

        own = -(times(post.factor.T, post.products[:, d:]) @ fixed_gain.swapaxes(1, 2)).sum(axis=0)
        for m, (item, place, _) in enumerate(self._outcomes()):
            own[place, place] += post.precisions[m] * self._squares[m]
            across = 2 * post.precisions[m] * post.residuals[m] @ item.rows.location
            own[place, sigmas[m]] += across
            own[sigmas[m], place] += across
        own[sigmas, sigmas] += 2 * squares + 2 * member @ shrinkage.diagonal().sum(axis=0)
        own[np.ix_(sigmas, sigmas)] -= (
            2 * member @ np.einsum("acs,cas->ac", shrinkage, shrinkage) @ member.T
        )

        between = (projected[:, d:] @ mean.T)[a, :, b] + (fixed_gain @ d1.T)[b, :, a]
        left = np.eye(d)[:, :, None] - shrinkage
        between[:, sigmas] -= 2 * np.einsum("cas,bcs->abc", left, gain)[a, b] @ member.T

        i, j = a[:, None], b[:, None]
        second = post.covariance + mean[:, None] * mean
        entries = summed(projected[:, :d], second) - summed(d1[:, None] * d1, post.covariance)
        outer = mean[:, None] * d1
        turned = summed(outer, gain) + summed(gain, outer - gain)
        entries = entries[i, a, j, b] + turned[j, a, b, i]
        whole = np.block([[own, between.T], [between, entries]])
        return (whole + whole.T) / 2


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(sum(sizes[:m]), sum(sizes[: m + 1])) for m in range(len(sizes))]
