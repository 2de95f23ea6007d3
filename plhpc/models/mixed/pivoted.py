"""The likelihood of a pair with slopes, when the rows of L take the effects in any order.

The kernel needs each outcome's effects together. But where an outcome's intercept and slope are
all but collinear, that order has a small pivot, and the information in the column under it is a
small difference of large integrals. Only LL' matters, so the kernel is given L turned into its own
order, and its derivatives in all d² entries are turned back. Nothing is divided by a pivot.
"""

from collections.abc import Sequence

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.likelihood import lower_triangle


class Pivoted(Integrated):
    """Row i of L is that of effect `pivots[i]` of a likelihood `like` it, which must factorise."""

    _whole_rows = True

    def __init__(self, like: Integrated, pivots: Sequence[int]) -> None:
        super().__init__(like.observed, like.packed)
        self._pivots = np.array(pivots)

    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        own, d, (rows, columns) = self.own, self.dimension, lower_triangle(self.dimension)
        turn, upper = np.linalg.qr(self.factor(theta)[self._pivots.argsort()].T)
        found = super().evaluate(np.append(theta[:own], upper[columns, rows]), precision, scores)

        jacobian = np.eye(own + d * d, len(theta))
        by_entry = np.zeros((d, d, len(rows)))
        by_entry[self._pivots[rows], :, np.arange(len(rows))] = turn[columns]
        jacobian[own:, own:] = by_entry.reshape(d * d, -1)
        return Evaluation(
            found.loglik,
            found.gradient @ jacobian,
            jacobian.T @ found.information @ jacobian,
            None if found.scores is None else found.scores @ jacobian,
        )
