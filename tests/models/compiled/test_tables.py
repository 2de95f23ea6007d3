"""Tables index as arrays do."""

import numba
import numpy as np
import pytest
from numba.core import errors

from plhpc.models.compiled.cache import part
from plhpc.models.compiled.tables import integers, shifted


@part
def round_trip(owner, source, target):
    table, other = integers(owner, source.shape), integers(owner, source.shape)
    for i, j, k in np.ndindex(source.shape):
        table[i, j, k], other[i][j][k] = source[i, j, k], -1
    for i, j, k in np.ndindex(source.shape):
        target[i, j, k] = shifted(table[i], j)[0, k]


@numba.njit
def copy(source, target):
    round_trip([np.empty(0)], source, target)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 4, 1), (3, 5, 7)])
def test_a_table_of_integers_keeps_every_digit(shape):
    source = np.random.default_rng(0).integers(-(2**63), 2**63, shape)
    target = np.zeros_like(source)
    copy(source, target)
    np.testing.assert_array_equal(target, source)


def test_a_table_of_integers_refuses_a_fraction():
    @part
    def truncate(owner):
        integers(owner, (1,))[0] = 0.5

    with pytest.raises(errors.TypingError, match="setitem"):
        numba.njit(lambda: truncate([np.empty(0)]))()
