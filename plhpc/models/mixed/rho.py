"""The matrix of residual correlations, in working coordinates that are free of constraints."""

import math
from functools import cached_property

import numpy as np

from plhpc.design import Floats

LARGEST_RHO = 0.99


class Rho:
    """The (M, M) matrix CC', where row i of C is (x[i, :i], 1) scaled to unit length.

    The coordinates x are a strict lower triangle, by rows. For a pair, rho = x / √(1 + x²).
    """

    def __init__(self, x: Floats) -> None:
        unit = np.eye((1 + math.isqrt(1 + 8 * len(x))) // 2)
        self._rows, self._columns = np.nonzero(np.tri(len(unit), k=-1))
        unit[self._rows, self._columns] = x
        self._lengths = np.sqrt((unit * unit).sum(axis=1))
        self._root = unit / self._lengths[:, None]
        self.matrix: Floats = self._root @ self._root.T

    @staticmethod
    def to_working(matrix: Floats) -> Floats:
        """The coordinates of a positive definite matrix."""
        root = np.linalg.cholesky(matrix)
        return (root / root.diagonal()[:, None])[np.tril_indices(len(root), -1)]

    @cached_property
    def _moves(self) -> Floats:
        """(pairs, M) the derivative in each coordinate of its own row of C."""
        i, b, root = self._rows, self._columns, self._root
        return (np.eye(len(root))[b] - root[i] * root[i, b, None]) / self._lengths[i, None]

    @cached_property
    def derivative(self) -> Floats:
        """(M, M, pairs)"""
        half = np.eye(len(self._root))[:, None, self._rows] * (self._root @ self._moves.T)
        return half + half.swapaxes(0, 1)

    def curvature(self, gradient: Floats) -> Floats:
        """(pairs, pairs) the second derivative of Σ gradient × rho below the diagonal."""
        i, b, root = self._rows, self._columns, self._root
        weights = np.tril(gradient, -1)
        weights += weights.T
        pull = weights @ root
        own, along = root[i, b], (pull * root).sum(axis=1)[i]
        half = np.outer(1.5 * along * own - pull[i, b], own)
        within = (half + half.T - np.diag(along)) * (i[:, None] == i) / self._lengths[i, None] ** 2
        return within + weights[i][:, i] * (self._moves @ self._moves.T)


def bounded_rho(x: float) -> tuple[float, float, float]:
    """The rho of a numerically integrated pair at coordinate x, and its first two derivatives.

    Discrete responses can be likeliest at a rho of ±1, where they have no smooth likelihood. The
    sine stops short of that, and turns the limit into a maximum that Newton's steps can reach.
    """
    return LARGEST_RHO * math.sin(x), LARGEST_RHO * math.cos(x), -LARGEST_RHO * math.sin(x)
