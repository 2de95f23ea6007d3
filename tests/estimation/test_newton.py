"""The solver on functions whose optima are known."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from plhpc.estimation.newton import solve
from plhpc.estimation.objective import Evaluation


def solved(function, start, finest=0):
    def evaluate(theta, level, _):
        loglik, gradient, information = function(theta, level)
        return Evaluation(loglik, np.array(gradient, float), np.array(information, float))

    return solve(evaluate, np.array(start, float), finest)


def test_a_curved_valley_is_followed_to_its_end():
    def banana(x, _):
        return -optimize.rosen(x), -optimize.rosen_der(x), optimize.rosen_hess(x)

    solution = solved(banana, [-1.2, 1.0, -0.5])
    assert solution.failure is None
    assert_allclose(solution.theta, 1, atol=1e-8)


def test_a_step_that_overshoots_is_shortened():
    def peak(x, _):  # plain Newton diverges from anywhere beyond 0.1
        root = math.sqrt(1 + 100 * x[0] ** 2)
        return -root, [-100 * x[0] / root], [[100 / root**3]]

    assert solved(peak, [0.7]).theta == pytest.approx(0, abs=1e-8)


def test_a_start_on_a_saddle_is_left():
    def wells(x, _):
        return x[0] ** 2 - x[0] ** 4 / 2, [2 * x[0] - 2 * x[0] ** 3], [[6 * x[0] ** 2 - 2]]

    assert abs(solved(wells, [0.0]).theta) == pytest.approx(1)


def test_a_maximum_at_infinity_fails_and_points_that_way():
    def separated(x, _):
        tail = math.exp(-x[1])
        return -(x[0] ** 2) - tail, [-2 * x[0], tail], [[2, 0], [0, tail]]

    solution = solved(separated, [1.0, 0.0])
    assert solution.failure == "flat"
    assert_allclose(np.abs(solution.direction), [0, 1])


def test_a_maximum_beyond_the_parameter_space_fails():
    def wall(x, _):
        return (x[0] if x[0] < 1 else -math.inf), [1], [[0.1]]

    assert solved(wall, [0.0]).failure == "edge"
    assert solved(wall, [2.0]).failure == "start"


@pytest.mark.parametrize(
    ("peaks", "level"), [([3, 3.001, 9], 1), ([3, 3.5, 3.6, 3.601, 9], 3), ([3, 3.5, 3.6], None)]
)
def test_integration_is_refined_until_it_stops_mattering(peaks, level):
    def bell(x, level):
        return -((x[0] - peaks[level]) ** 2) / 2, [peaks[level] - x[0]], [[1]]

    solution = solved(bell, [0.0], finest=len(peaks) - 1)
    if level is None:
        assert solution.failure == "integration"
    else:
        assert (solution.failure, solution.probe.level) == (None, level)
        assert solution.theta == pytest.approx(peaks[level])
        assert solution.integration_error == pytest.approx(0.001)


@pytest.mark.parametrize(("gap", "level"), [(0.0095, 1), (0.0105, 2)])
def test_the_level_does_not_depend_on_the_start(gap, level):
    def skewed(x, level):
        u = x[0] - gap * min(level, 1)
        return u - math.exp(u), [1 - math.exp(u)], [[math.exp(u)]]

    for start in np.linspace(-3, 3, 61):
        assert solved(skewed, [start], finest=3).probe.level == level


def test_estimating_equations_are_solved_without_a_likelihood():
    def equations(x, _):
        return (
            math.nan,
            [8 - x[0] ** 3 - x[1], 1 - math.exp(x[1])],
            [
                [3 * x[0] ** 2, 1],
                [0, math.exp(x[1])],
            ],
        )

    assert_allclose(solved(equations, [1.0, 1.0]).theta, [2, 0], atol=1e-8)


def test_a_weak_curvature_is_refined_even_where_the_estimate_stands_still():
    def shallow(x, level):
        curvature = 0.02 * (1 + 20.0 ** (1 - level) / 5)
        return -curvature * x[0] ** 2 / 2, [-curvature * x[0]], [[curvature]]

    solution = solved(shallow, [1.0], finest=5)
    assert solution.evaluation.information[0, 0] == pytest.approx(0.02, rel=0.011)


def test_a_level_ridge_fails_however_sharp_its_sides():
    def ridge(x, _):
        off, normal = x[1] - x[0] ** 2, np.array([-2 * x[0], 1])
        information = np.outer(normal, normal) - np.diag([2 * off, 0])
        return -5e3 * off**2, -1e4 * off * normal, 1e4 * information

    assert solved(ridge, [0.0, -5e-9]).failure == "flat"


@pytest.mark.parametrize(("start", "evaluations"), [(0.001, 2), (0.06, 3)])
def test_a_good_start_needs_few_evaluations_and_loses_nothing(start, evaluations):
    n, levels = 2500, []

    def skewed(x, level):  # a standard error is 0.02, and level 0 is off by 0.004 of one
        levels.append(level)
        u = x[0] - 1 - 8e-5 * (level == 0)
        return n * (u - math.exp(u)), [n * (1 - math.exp(u))], [[n * math.exp(u)]]

    solution = solved(skewed, [1 + start], finest=3)
    assert (len(levels), levels[-1]) == (evaluations, 1)
    assert solution.theta == pytest.approx(1, abs=1e-4 * 0.02)
    assert solution.evaluation.information[0, 0] == pytest.approx(n, rel=3e-4)
    assert solution.loglik == pytest.approx(-n, abs=1e-7)
    assert solution.integration_error == pytest.approx(0.004, rel=0.1)


def test_a_coordinate_on_its_way_to_zero_is_taken_all_the_way():
    def boundary(x, _):
        return (
            -(x[0] ** 2) - 1e4 * x[0] ** 4,
            [-2 * x[0] - 4e4 * x[0] ** 3],
            [[2 + 12e4 * x[0] ** 2]],
        )

    for start in np.geomspace(1e-4, 1, 30):
        assert abs(solved(boundary, [start], finest=3).theta[0]) < 1e-9


def test_a_level_that_moves_only_the_standard_errors_is_not_trusted():
    def blurred(x, level):  # every level has its maximum at 1, but the rough ones are too sharp
        information = 100 * (1 + 0.3 * 0.1**level)
        return -information * (x[0] - 1) ** 2 / 2, [information * (1 - x[0])], [[information]]

    for start in (1.0, 1.001, 1.5):
        solution = solved(blurred, [start], finest=4)
        assert solution.evaluation.information[0, 0] == pytest.approx(100.3)


def test_jitter_in_the_gradient_is_not_chased():
    visited = []

    def jittery(x, _):  # the maximum is at zero, where only full convergence will do
        visited.append(x)
        return -(x[0] ** 2) / 2, [-x[0] + 3e-5 * math.sin(1e9 * x[0] + 1)], [[1.0]]

    solution = solved(jittery, [0.5], finest=3)
    assert solution.failure is None
    assert abs(solution.theta[0]) < 1e-4
    assert len(visited) < 10


@pytest.mark.parametrize("affordable", [0, 1])
def test_a_level_that_cannot_be_afforded_fails_the_integration(affordable):
    def bell(x, level):
        loglik = -((x[0] - level) ** 2) / 2 if level <= affordable else -math.inf
        return loglik, [level - x[0]], [[1]]

    assert solved(bell, [0.5], finest=4).failure == "integration"


@pytest.mark.parametrize(("error", "level"), [(0.005, 1), (0.04, 2)])
def test_frail_information_needs_a_finer_level_only_if_two_levels_differ(error, level):
    def skewed(x, level):
        size = 0.4 * (1 + error * 0.1**level)
        return size * (x[0] - math.exp(x[0])), [size * -math.expm1(x[0])], [[size * math.exp(x[0])]]

    solution = solved(skewed, [0.15], finest=4)
    assert solution.probe.level == level
    assert solution.evaluation.information[0, 0] == pytest.approx(0.4, rel=1e-3)
