"""The layout of the arrays that Python hands to the kernel. It needs no Numba."""

import numpy as np

from plhpc.models.compiled.width import WIDTH as WIDTH

PRESENT, RESPONSE, OFFSET, DESIGN = range(4)
"""Columns of a packed row. From DESIGN on come q random, p location and p shape columns."""

MOST_POINTS = 8
"""The largest Gauss-Hermite rule that the factorised kernel uses."""

OUTCOME = np.dtype(
    [
        ("density", np.int64),  # the address of its callback
        ("shaped", np.int64),  # whether it has a second predictor
        ("p", np.int64),  # its own parameters
        ("q", np.int64),  # its random effects
        ("parameter", np.int64),  # where its parameters start in theta
        ("effect", np.int64),  # where its effects start in b and z
        ("end", np.int64),  # it depends on z[:end]: effect + q, or d for whole rows of L
        ("score", np.int64),  # where its scores start: p, then q rows of L of length `end`
        ("points", np.int64),  # Gauss-Hermite points along each effect; 0 for the lattice
        ("strip_of_one", np.float64),  # the density's STRIP
        ("strip_of_many", np.float64),
    ]
)
