"""The compiled loops over a batch of n pairs. Weights end in an axis of 1 + m, as in `weights`."""

import math

import numpy as np
from numba import float64

from plhpc.design import Floats, Integers
from plhpc.models.bahadur.weights import NO_WEIGHT
from plhpc.models.compiled.cache import kernel
from plhpc.models.visit_pairs.signatures import INDEX_MATRIX, INDICES, MATRIX, STACK, VECTOR


@kernel(STACK(INDICES, INDICES, VECTOR, MATRIX, STACK, MATRIX, MATRIX), "predicted pairs")
def imputed_cells(
    first: Integers,
    second: Integers,
    response: Floats,
    total: Floats,
    probabilities: Floats,
    surprises: Floats,
    means: Floats,
) -> Floats:
    """(n, 4, 1 + m) the weights of 00, 01, 10 and 11. A visit's partners must come in order."""
    width = means.shape[1]
    cells = np.empty((len(first), 4, width))
    for n in range(len(first)):
        j, k = first[n], second[n]
        # The weight of a 1 at both j and k - 1, carried one step along the chain.
        last = means[j] if k == j + 1 else cells[n - 1, 3]
        for d in range(width):
            both = (means[j, d] - last[d]) * probabilities[k, 0, 0] + last[d] * probabilities[
                k, 1, 0
            ]
            if d:
                both += (means[j, 0] - last[0]) * probabilities[k, 0, d] + last[0] * probabilities[
                    k, 1, d
                ]
            both += response[j] * surprises[k, d]
            cells[n, 0, d] = total[j, d] - means[j, d] - means[k, d] + both
            cells[n, 1, d] = means[k, d] - both
            cells[n, 2, d] = means[j, d] - both
            cells[n, 3, d] = both
    return cells


@kernel(
    float64(
        *(INDICES, INDICES, INDICES, INDEX_MATRIX, STACK, MATRIX, VECTOR),
        *(MATRIX, STACK, MATRIX, MATRIX),
    ),
    "Bahadur pairs",
)
def add_factors(
    first: Integers,
    second: Integers,
    position: Integers,
    outcomes: Integers,
    weights: Floats,
    residuals: Floats,
    rho: Floats,
    gradient: Floats,
    information: Floats,
    by_visit: Floats,
    by_rho: Floats,
) -> float:
    """The weighted sum of log(1 + rho e_j e_k), or minus infinity if an outcome is impossible.

    `residuals` (rows, 2) is the standardised e at a response of 0 and of 1. Derivatives in
    (eta_j, eta_k, rho) are added to `gradient` (n, 3) and `information` (n, 3, 3), and theirs in
    the working models to `by_visit` (rows, m) and `by_rho` (correlations, m).
    """
    total = 0.0
    for n in range(len(first)):
        j, k, at = first[n], second[n], position[n]
        for c in range(outcomes.shape[1]):
            weight = weights[n, c, 0]
            if abs(weight) < NO_WEIGHT:
                continue
            a, b = outcomes[n, c] >> 1, outcomes[n, c] & 1
            product = residuals[j, a] * residuals[k, b]
            factor = 1 + rho[at] * product
            if not factor > 0:
                return -math.inf
            total += weight * math.log(factor)
            u, v = 0.5 - a, 0.5 - b  # de / d eta = (1/2 - y) e
            slope = product / factor
            share, d2 = rho[at] * slope, weight * slope / factor
            gradient[n, 0] += weight * u * share
            gradient[n, 1] += weight * v * share
            gradient[n, 2] += weight * slope
            information[n, 0, 0] -= 0.25 * rho[at] * d2
            information[n, 0, 1] -= u * v * rho[at] * d2
            information[n, 0, 2] -= u * d2
            information[n, 1, 2] -= v * d2
            information[n, 2, 2] += product * d2
            for d in range(by_visit.shape[1]):
                change = weights[n, c, 1 + d]
                by_visit[j, d] += change * u * share
                by_visit[k, d] += change * v * share
                by_rho[at, d] += change * slope
        information[n, 1, 1], information[n, 1, 0] = information[n, 0, 0], information[n, 0, 1]
        information[n, 2, 0], information[n, 2, 1] = information[n, 0, 2], information[n, 1, 2]
    return total
