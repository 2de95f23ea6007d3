"""The likelihood of some outcomes on some subjects, however it is computed.

Its parameters are each outcome's own, then the lower triangle of L by rows, where LL' is the
covariance of the working random effects b = Lz. Correlated residuals add those of `Rho`, last.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.families.base import Outcome, OutcomeRows


@dataclass(frozen=True)
class Observed:
    """One outcome's usable rows in a sample."""

    outcome: Outcome
    subject: Integers
    rows: OutcomeRows


@functools.cache
def lower_triangle(size: int) -> tuple[Integers, Integers]:
    """Rows and columns of a lower triangle's entries, by rows."""
    return np.tril_indices(size)


def factor_of(entries: Floats, size: int) -> Floats:
    """The lower triangular matrix whose rows these entries begin with."""
    factor, (rows, columns) = np.zeros((size, size)), lower_triangle(size)
    factor[rows, columns] = entries[: len(rows)]
    return factor


class Likelihood(ABC):
    """The outcomes have `own` parameters in all, and `dimension` random effects."""

    points = 0
    """Adaptive Gauss-Hermite points along each effect, if those are used."""

    def __init__(self, observed: Sequence[Observed]) -> None:
        self.observed = observed
        self.own: int = sum(item.rows.location.shape[1] for item in observed)
        self.dimension: int = sum(item.rows.random.shape[1] for item in observed)
        self._log_jacobian = sum(o.outcome.log_jacobian * len(o.subject) for o in observed)

    def factor(self, theta: Floats) -> Floats:
        """(d, d) L"""
        return factor_of(theta[self.own :], self.dimension)

    @abstractmethod
    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        """A numerical integral aims at a relative error of exp(-precision)."""

    @abstractmethod
    def effects(self) -> Floats:
        """(subjects, d) posterior means of z at the last evaluation, unless that used `points`."""
