"""The vector functions, against the C library's."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from plhpc.models.compiled import elementary
from plhpc.models.compiled.cache import inline
from plhpc.models.compiled.lanes import WIDTH
from plhpc.models.compiled.normal import lower_tail
from plhpc.models.compiled.tables import view

RNG = np.random.default_rng(0)
SIGNED = RNG.choice([-1, 1], 4000) * 10 ** RNG.uniform(-18, np.log10(299), 4000)


def apply(function, values):
    @numba.njit
    def loop(array):
        table = view(array)
        for i in range(len(array)):
            table[i] = function(table[i])
        return array

    return loop(np.array(values, dtype=float).reshape(-1, WIDTH)).ravel()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", SIGNED),
        ("expm1", SIGNED),
        ("log", np.concatenate([np.exp(SIGNED), 10.0 ** RNG.uniform(-300, 300, 800)])),
        ("log1p", np.expm1(SIGNED.clip(-20))),
    ],
)
def test_functions_are_good_to_the_last_few_bits(name, values):
    assert_allclose(apply(getattr(elementary, name), values), getattr(np, name)(values), rtol=1e-15)


def test_log_of_what_is_not_positive_is_nan():
    assert np.isnan(apply(elementary.log, [0, -1, np.nan, -np.inf] * 2)).all()


def test_the_normal_tail_is_accurate_far_out():
    x = np.concatenate([np.linspace(-12, 12, 800), -np.geomspace(12, 500, 80)])
    logs = apply(inline(lambda x: lower_tail(x)[0]), x)
    hazards = apply(inline(lambda x: lower_tail(x)[1]), x)
    assert_allclose(logs, special.log_ndtr(x), rtol=1e-13, atol=1e-13)
    assert_allclose(hazards, np.exp(stats.norm.logpdf(x) - special.log_ndtr(x)), rtol=1e-10)
