"""From the derivatives of single pairs to per-subject scores and a Hessian.

A pair depends on the k working coordinates only through d = 2v + a numbers: v *predictors* of its
first visit, v of its second, and a of the coordinates themselves, such as a correlation. A model
differentiates in those d, and the chain rule here costs O(k) a pair, not O(k²).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.objective import Evaluation
from plhpc.models.visit_pairs.pairs import Pairs


@dataclass(frozen=True)
class PairTerms:
    """A batch of n pairs, differentiated in (first's predictors, second's, own coordinates)."""

    loglik: float
    """The batch's sum. Minus infinity outside the parameter space; NaN for estimating equations."""
    gradient: Floats
    """(n, d)"""
    information: Floats
    """(n, d, d) minus the derivative of `gradient[:, i]` in number j. It need not be symmetric."""
    coordinates: Integers
    """(n, a) which working coordinates the last a numbers are."""


PairModel: TypeAlias = Callable[[Integers, Integers], PairTerms]
"""The terms of the pairs with these (n,) first and second visits."""


class PairSums:
    """Running sums over batches. `design` (visits, v, k) is the derivative of the predictors."""

    def __init__(self, pairs: Pairs, design: Floats) -> None:
        visits, v, k = design.shape
        self._subject, self._design = pairs.subject, np.ascontiguousarray(design)
        self._loglik = 0.0
        self._scores, self._information = np.zeros((pairs.subjects, k)), np.zeros((k, k))
        self._slopes, self._own = np.zeros((visits, v)), np.zeros((visits, v, v))

    def add(self, first: Integers, second: Integers, terms: PairTerms) -> None:
        from plhpc.models.visit_pairs.loops import add_pairs

        self._loglik += terms.loglik
        local = np.ascontiguousarray(terms.gradient), np.ascontiguousarray(terms.information)
        coordinates = np.ascontiguousarray(terms.coordinates)
        sums = self._slopes, self._own, self._scores, self._information
        add_pairs(self._subject, self._design, first, second, *local, coordinates, *sums)

    def total(self, scores: bool) -> Evaluation:
        from plhpc.models.visit_pairs.loops import add_visits

        by_subject, information = self._scores.copy(), self._information.copy()
        add_visits(self._subject, self._design, self._slopes, self._own, by_subject, information)
        gradient = by_subject.sum(axis=0)
        return Evaluation(self._loglik, gradient, information, by_subject if scores else None)


def sum_pairs(pairs: Pairs, design: Floats, model: PairModel, scores: bool) -> Evaluation:
    """Sum a model over all the pairs. `design` (visits, v, k) is the predictors' derivative."""
    sums = PairSums(pairs, design)
    for first, second in pairs.batches():
        terms = model(first, second)
        if terms.loglik == -math.inf:
            return outside(pairs.subjects, design.shape[2], scores)
        sums.add(first, second, terms)
    return sums.total(scores)


def outside(subjects: int, k: int, scores: bool) -> Evaluation:
    """The evaluation of a point that is not in the parameter space."""
    by_subject = np.zeros((subjects, k)) if scores else None
    return Evaluation(-math.inf, np.zeros(k), np.zeros((k, k)), by_subject)
