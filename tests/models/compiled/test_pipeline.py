"""What the kernels' compiler assumes of Numba's internals, which a new version could change."""

import math

import numba
import numpy as np
import pytest
from numba.core import errors, event
from numba.core.runtime import rtsys

from plhpc.models.compiled.cache import allocating, inline, part
from plhpc.models.compiled.pipeline import Pipeline

compiled = numba.njit(pipeline_class=Pipeline, error_model="numpy")


@inline
def clamp(x, limits):
    return min(max(x, limits[0]), limits[1])


@part
def mixture(values, n, flip):
    total = 0.0
    for i in range(len(values)):
        x = clamp(values[i], (-2, 2.5))
        total += x**2 + x**n + i // 2 - (i - 3) % 4 + (i << 1) + math.floor(x) * 2**-1.0
        total = -total if flip and not i & 1 else total
    return total


@allocating
def doubled(values):
    if len(values) == 0:
        raise ValueError("no values")
    return np.array([2.0 * x for x in values]) + 0.0 * values


@part
def last(values):
    return values[1:][-1]


def whole(values):
    return mixture(doubled(values), 3, True) + mixture(values, 2, False) + last(doubled(values))


@pytest.fixture(scope="module")
def kernel():
    return compiled(whole)


def test_compiled_parts_give_what_python_does(kernel):
    values = np.random.default_rng(1).normal(size=9)
    assert kernel(values) == pytest.approx(whole(values), rel=1e-14)


def test_ordinary_numba_code_does_not_call_a_kernels_private_copies(kernel):
    values = np.random.default_rng(2).normal(size=9)
    expected = kernel(values)
    assert numba.njit(whole)(values) == expected == compiled(whole)(values)


def test_an_exception_passes_from_a_part_to_python(kernel):
    with pytest.raises(ValueError, match="no values"):
        kernel(np.empty(0))


def test_arrays_that_pass_between_parts_are_freed_once(kernel):
    kernel(np.ones(3))
    numba.core.runtime._nrt_python.memsys_enable_stats()
    try:
        before = rtsys.get_allocation_stats()
        kernel(np.ones(3))
        after = rtsys.get_allocation_stats()
    finally:
        numba.core.runtime._nrt_python.memsys_disable_stats()
    assert after.mi_alloc - before.mi_alloc == after.mi_free - before.mi_free > 0


def test_a_part_divides_by_zero_as_numpy_does():
    ratio = part(lambda a, b: a / b)
    assert compiled(lambda x: ratio(1.0, x))(0.0) == math.inf


def test_constant_arguments_do_not_compile_a_part_again():
    @part
    def shift(x, by, pair):
        return x + by + pair[0] * pair[1]

    with event.install_recorder("numba:run_pass") as recorder:
        assert compiled(lambda n: shift(n, 1, (2, n)) + shift(3, n, (n, 4)))(5) == 44
    passes = [e.data for _, e in recorder.buffer if e.is_start]
    lowered = [p["qualname"] for p in passes if p["name"].startswith("native_lowering")]
    assert lowered.count(shift.__qualname__) == 1


def test_only_the_kernel_becomes_machine_code(kernel):
    kernel(np.ones(3))
    (result,) = kernel.overloads.values()
    emitted = [
        name for name in result.library.codegen._engine._defined_symbols if "Env" not in name
    ]
    assert any("5whole" in name for name in emitted)
    public = (f for f in result.library.get_defined_functions() if f.linkage.name != "internal")
    assert not any("7mixture" in function.name for function in public)
    assert not any("5clamp" in name for name in emitted)


def test_parts_of_one_name_stay_distinct():
    def adding(n):
        return part(lambda x: x + n)

    one, two = adding(1), adding(2)
    assert compiled(lambda x: (one(x), two(x)))(0) == (1, 2)


def test_a_mistake_in_a_part_is_reported_with_its_line_every_time():
    @part
    def mistaken(x):
        return x + "one"

    for _ in range(2):
        with pytest.raises(errors.TypingError, match='x \\+ "one"'):
            compiled(lambda x: mistaken(x))(1.0)


def test_a_part_cannot_allocate():
    zeros = part(lambda n: np.zeros(n)[0])
    with pytest.raises(errors.NumbaError, match="NRT"):
        compiled(lambda n: zeros(n))(1)
