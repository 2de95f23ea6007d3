"""Gauss rules for a normal density between limits."""

import functools

import numpy as np

from plhpc.design import Floats

_legendre = functools.cache(np.polynomial.legendre.leggauss)


def truncated_rule(low: Floats, high: Floats, points: int, depth: float) -> tuple[Floats, Floats]:
    """(n, points) nodes, and the logs of weights, for integrals from `low` to `high` (n,).

    They are exact for the standard normal density times a polynomial of degree 2 × points - 1,
    except that the density is ignored where it is below exp(-depth) of its greatest value.
    """
    peak = np.clip(0.0, low, high)
    reach = np.sqrt(peak**2 + 2 * depth)
    low, high = np.maximum(low, -reach), np.minimum(high, reach)
    middle, half = (low + high)[:, None] / 2, (high - low)[:, None] / 2

    # Stieltjes' procedure finds the orthogonal polynomials of a fine discrete copy of the density.
    x, weights = _legendre(2 * points + int(1.5 * depth))
    mass = weights * np.exp((peak[:, None] ** 2 - (middle + half * x) ** 2) / 2)
    total = mass.sum(axis=1, keepdims=True)
    jacobi = np.zeros((len(peak), points, points))
    before, current, norm = np.zeros_like(mass), np.sqrt(mass / total), np.zeros_like(total)
    for j in range(points):
        jacobi[:, j, j] = current**2 @ x
        if j + 1 < points:
            following = (x - jacobi[:, j, j, None]) * current - norm * before
            norm = np.linalg.norm(following, axis=1, keepdims=True)
            before, current, jacobi[:, j + 1, j] = current, following / norm, norm[:, 0]
    roots, vectors = np.linalg.eigh(jacobi)
    nodes = middle + half * roots
    return nodes, np.log(vectors[:, 0] ** 2 * total * half) + (nodes**2 - peak[:, None] ** 2) / 2
