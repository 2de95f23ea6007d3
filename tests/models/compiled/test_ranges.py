"""A part's loops visit what Python's do."""

import itertools

import numba
import numpy as np
import pytest
from numba.core import errors

from plhpc.models.compiled.cache import part


@part
def trace(indices):
    """A number that depends on every index, and on their order."""
    digest = 1
    for i in indices:
        digest = (31 * digest + i) % 1_000_003
    return digest


@part
def loops(limits):
    start, stop, step = limits
    stepped, last = range(start, stop, step), -99
    for last in range(start, stop):
        if last == 3:
            break
    twice = trace(stepped), trace(stepped)
    return trace(range(stop)), trace(range(start, stop)), trace(range(stop, 0, -2)), twice, last


@pytest.fixture(scope="module")
def compiled():
    return numba.njit(lambda start, stop, step: loops((start, stop, step)))


@pytest.mark.parametrize("integer", [np.int64, np.int8])
def test_loops_rise_fall_or_are_empty_as_in_python(compiled, integer):
    for limits in itertools.product(range(-5, 6), range(-5, 6), [-7, -2, -1, 1, 2, 7]):
        assert compiled(*map(integer, limits)) == loops(limits)


def test_a_step_of_zero_is_refused(compiled):
    with pytest.raises(ValueError, match="must not be zero"):
        compiled(0, 1, 0)


def test_an_unsigned_limit_is_refused(compiled):
    with pytest.raises(errors.TypingError, match="loop_range"):
        compiled(0, np.uint64(1), 1)
