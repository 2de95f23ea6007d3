"""The likelihood of Gaussian outcomes, which needs no numerical integral."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.closed_form.batch import GaussianBatch
from plhpc.models.mixed.families.base import OutcomeRows
from plhpc.models.mixed.likelihood import Likelihood, Observed

BATCH_NUMBERS = 2**17
"""In a batch's largest array. It bounds the memory, and keeps the work in the processor's cache."""


class ClosedForm(Likelihood):
    """A sum over batches of consecutive subjects."""

    def __init__(self, observed: Sequence[Observed], subjects: int) -> None:
        super().__init__(observed)
        # Each batch also holds square matrices, which must not outweigh its subjects.
        size = max(self.own, BATCH_NUMBERS // (self.dimension * (self.dimension + self.own)))
        self._batches = [
            GaussianBatch(
                [_some(item, first, size) for item in observed], min(size, subjects - first)
            )
            for first in range(0, subjects, size)
        ]
        self._effects = np.zeros((subjects, self.dimension))

    def alone(self, m: int) -> "ClosedForm":
        return ClosedForm(self.observed[m : m + 1], len(self._effects))

    def effects(self) -> Floats:
        return self._effects

    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        factor = self.factor(theta)
        with np.errstate(all="ignore"):  # an overflow means a point outside the parameter space
            terms = (batch.evaluate(theta, factor) for batch in self._batches)
            logliks, each, informations, effects = zip(*terms, strict=True)
            loglik, information = sum(logliks) + self._log_jacobian, np.sum(informations, axis=0)
            inside = math.isfinite(loglik + information.sum())
        found, self._effects = np.concatenate(each), np.concatenate(effects)
        if not inside:
            loglik, information[:], found[:], self._effects[:] = -math.inf, 0.0, 0.0, 0.0
        return Evaluation(loglik, found.sum(axis=0), information, found if scores else None)


def _some(item: Observed, first: int, count: int) -> Observed:
    """The rows of `count` subjects from `first` on, who are numbered from 0 again."""
    rows, kept = item.rows, slice(*np.searchsorted(item.subject, [first, first + count]))
    cut = OutcomeRows(rows.y[kept], rows.offset[kept], rows.random[kept], rows.location[kept])
    return replace(item, subject=item.subject[kept] - first, rows=cut)
