"""Estimating equations have no likelihood to guard the solver's steps."""

import math

import numpy as np
import pytest

from plhpc import FitError
from plhpc.estimation.pooling import summed
from tests.models.bahadur.trials import bahadur, bound, fit, trial

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def test_a_point_outside_one_partitions_bounds_is_outside_for_all():
    model, sample = bound(bahadur("ipw"), trial(60))
    objectives = [model.objective(0, sample.take(np.array([i]))) for i in range(60)]
    theta = np.array(
        [-0.95 * (p.kind == "rho") + 2.0 * (p.kind == "intercept") for p in model.parameters]
    )
    evaluations = [objective.evaluate(theta, 0) for objective in objectives]
    assert {math.isnan(each.loglik) for each in evaluations} == {True, False}
    assert summed(evaluations).loglik == -math.inf


def test_a_saddle_is_not_an_estimate():
    """These equations have two roots, and plain Newton steps lead to the wrong one."""
    result = fit(bahadur("doubly-robust"), trial(200, 0, leaving=(-1.8, 1.3)), method="full")
    assert np.linalg.eigvals(result.J).real.min() > 0


def test_equations_with_no_sound_root_fail_and_say_why():
    with pytest.raises(FitError, match="Bahadur's bounds"):
        fit(bahadur("doubly-robust"), trial(40, 0, leaving=(-1.8, 1.3)), method="full")
