"""Linear algebra on one small matrix for each subject. Subjects lie along the last axis."""

import numpy as np

from plhpc.design import Floats


def times(matrix: Floats, each: Floats) -> Floats:
    """One (d, d) matrix times each subject's (d, k)."""
    return (matrix @ each.reshape(len(each), -1)).reshape(each.shape)


def summed(first: Floats, second: Floats) -> Floats:
    """(d, d, d, d) the outer product of each subject's two (d, d), summed over subjects."""
    d = len(first)
    return (first.reshape(d * d, -1) @ second.reshape(d * d, -1).T).reshape(d, d, d, d)


def cholesky(matrix: Floats) -> Floats:
    """Each subject's lower factor. LAPACK would spend longer on its calls than on such sums."""
    root = np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = matrix[k:, k] - np.einsum("ijs,js->is", root[k:, :k], root[k, :k])
        root[k:, k] = column / np.sqrt(column[0])
    return root


def solve(root: Floats, right: Floats) -> Floats:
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
