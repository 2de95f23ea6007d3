"""The weighted sum of the logs of Bahadur's factors, over pairs or over whole series.

A set of visits has the factor 1 + Σ rho_S Π_{j in S} e_j, where e = (y - mu) / sqrt(mu (1 - mu)).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.models.bahadur.correlations import VisitCorrelations
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.bahadur.weights import NO_WEIGHT, Weights
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.models.visit_pairs.sums import PairTerms, sum_pairs

_NUMBERS_AT_ONCE = 2**19


@dataclass(frozen=True)
class Factors:
    """Over the k coordinates of the mean and the correlations."""

    loglik: float
    scores: Floats
    """(subjects, k)"""
    information: Floats
    """(k, k)"""
    coupling: Floats
    """(k, m) the derivative of the summed scores in the working models' coefficients."""


@dataclass(frozen=True)
class OverPairs:
    series: VisitSeries
    correlations: VisitCorrelations
    design: Floats
    """(rows, p)"""

    def total(self, eta: Floats, rho: Floats, weights: Weights, m: int) -> Factors | None:
        """Add up the factors, or give None if an outcome that counts is impossible."""
        from plhpc.models.bahadur.loops import add_factors

        series, p = self.series, self.design.shape[1]
        residuals = standardised(np.array([-1.0, 1.0]), eta[:, None])
        by_visit, by_rho = np.zeros((len(eta), m)), np.zeros((len(rho), m))

        def terms(first: Integers, second: Integers) -> PairTerms:
            position = self.correlations.position(series.visit[first], series.visit[second])
            local = np.zeros((len(first), 3)), np.zeros((len(first), 3, 3))
            outcomes, counts = weights.cells(first, second)
            pairs = first, second, position, outcomes, np.ascontiguousarray(counts)
            loglik = add_factors(*pairs, residuals, rho.copy(), *local, by_visit, by_rho)
            return PairTerms(loglik, *local, p + position[:, None])

        design = np.pad(self.design, ((0, 0), (0, len(rho))))[:, None]
        summed = sum_pairs(Pairs.all(series.subjects, series.subject), design, terms, scores=True)
        if summed.loglik == -math.inf:
            return None
        assert summed.scores is not None
        coupling = np.vstack([self.design.T @ by_visit, by_rho])
        return Factors(summed.loglik, summed.scores, summed.information, coupling)


@dataclass(frozen=True)
class OverSeries:
    series: VisitSeries
    correlations: VisitCorrelations
    design: Floats
    """(rows, p) of a padded series."""

    def total(self, eta: Floats, rho: Floats, weights: Weights, m: int) -> Factors | None:
        """Add up the factors, or give None if a history that counts is impossible."""
        design, eta = self.series.table(self.design), self.series.table(eta)
        parts = []
        for subjects in batches(self.series.subjects, self.series.visits, all_histories=m > 0):
            part = self._part(design[subjects], eta[subjects], rho, *weights.histories(subjects))
            if part is None:
                return None
            parts.append(part)
        return Factors(
            sum(part.loglik for part in parts),
            np.vstack([part.scores for part in parts]),
            np.sum([part.information for part in parts], axis=0),
            np.sum([part.coupling for part in parts], axis=0),
        )

    def _part(
        self, design: Floats, eta: Floats, rho: Floats, signs: Floats, weights: Floats
    ) -> Factors | None:
        """Axes: i subjects, c histories, t and u visits, s sets of visits."""
        members, position = self.correlations.sets
        owner, p = np.eye(len(rho))[position], design.shape[2]
        counts = np.abs(weights[..., 0]) >= NO_WEIGHT
        products = set_products(signs, eta, self.correlations) * counts[..., None]
        factors = 1 + products @ rho[position]
        if not (factors > 0).all():
            return None
        products /= factors[..., None]
        weight, half = weights[..., :1], -signs / 2  # de / d eta = half e
        terms = products * rho[position]
        slopes = np.concatenate([(half * (terms @ members)) @ design, products @ owner], axis=2)

        flat = slopes.reshape(-1, slopes.shape[2])
        moments = flat.T @ weights.reshape(len(flat), -1)
        information = (flat.T * weight.ravel()) @ flat
        together = members[:, :, None] & members[:, None, :]
        shared = np.tensordot(terms, together, axes=1)
        d2s = np.einsum("ict,icu,ictu->itu", weight * half, half, shared)
        information[:p, :p] -= np.tensordot(design, d2s @ design, axes=([0, 1], [0, 1]))
        mixed = ((weight * half).transpose(0, 2, 1) @ products) * members.T
        cross = np.tensordot(design, mixed, axes=([0, 1], [0, 1])) @ owner
        information[:p, p:] -= cross
        information[p:, :p] -= cross.T
        loglik = float((weight[..., 0] * np.log(factors)).sum())
        return Factors(loglik, (weight * slopes).sum(axis=1), information, moments[:, 1:])


def standardised(signs: Floats, eta: Floats) -> Floats:
    """e for a response of 1 (sign 1) or 0 (sign -1). Sign 0 gives 0, which sums a visit out."""
    return signs * np.exp(-signs * eta / 2)


def set_products(signs: Floats, eta: Floats, correlations: VisitCorrelations) -> Floats:
    """(n, c, sets) Π e over each set, from (n, c, visits) signs and (n, visits) predictors."""
    residuals = standardised(signs, eta[:, None])
    products = np.ones((*residuals.shape[:2], 1))
    for visit in range(correlations.visits):
        products = np.concatenate([products, products * residuals[..., visit, None]], axis=2)
    return products[..., correlations.sets[0] @ 2 ** np.arange(correlations.visits)]


def batches(subjects: int, visits: int, all_histories: bool) -> Iterator[slice]:
    """Few enough subjects at a time that their `set_products` stay small."""
    step = max(_NUMBERS_AT_ONCE >> (visits * (1 + all_histories)), 1)
    return (slice(start, start + step) for start in range(0, subjects, step))
