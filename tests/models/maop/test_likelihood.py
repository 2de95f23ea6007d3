"""The compiled rectangles, likelihood and derivatives, against their slow twins."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import plhpc
from plhpc.models.maop.kernel import margins, pair_terms
from tests.models.maop.twin import diaries, log_rectangle, pair_logs
from tests.models.visit_pairs.binding import assert_follows_twin, bound, differences

GAPS = [1.0, 0.71, 0.21, 0.076, 0.031, 0.011, 0.0031, 1e-3, 1e-6, 1e-10]
"""1 - rho: at the far end of each rule, and beyond them all."""


def one_pair(box, gap):
    """The log probability, its derivatives in the four limits, and its curvatures in them."""
    limits, (first, second) = np.reshape(box, (2, 2)), np.array([[0], [1]])
    visits = np.zeros(2, dtype=np.int64), limits, margins(limits), np.array([0.0, 1.0])
    decay = np.array([[math.log1p(-gap) if gap < 1 else -1e3, 0.0, 0.0]])
    gradient, information = np.empty((1, 6)), np.empty((1, 6, 6))
    loglik = pair_terms(first, second, *visits, 0.0, decay, gradient, information)
    return loglik, gradient[0, :4], information[0, :4, :4]


def boxes(count, spread):
    rng = np.random.default_rng(0)
    low = rng.normal(0, spread, (count, 2))
    high = low + 10 ** rng.uniform(-2, 0.5, (count, 2))
    side = rng.integers(3, size=(count, 2))
    sides = np.where(side == 0, -np.inf, low), np.where(side == 1, np.inf, high)
    return np.stack(sides, axis=2).reshape(count, 4)


def test_the_twin_agrees_with_scipy_where_that_is_accurate():
    normal = multivariate_normal(cov=[[1, 0.6], [0.6, 1]])
    expected = normal.cdf([0.5, 2.0], lower_limit=[-1.0, 0.3])
    assert math.exp(log_rectangle(-1.0, 0.5, 0.3, 2.0, 0.4)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("spread", [1.5, 12.0])
def test_rectangles_keep_their_digits_in_the_tails_and_near_a_correlation_of_one(gap, spread):
    cases = boxes(40, spread)
    found, exact = [one_pair(b, gap)[0] for b in cases], [log_rectangle(*b, gap) for b in cases]
    np.testing.assert_allclose(found, exact, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("box", "gap"),
    [((8.0, 9.0, -9.0, -8.5), 0.5), ((40.0, 41.0, 39.0, 45.0), 0.1), ((0, 1, 1.2, 2), 1e-4)],
)
def test_so_do_their_derivatives(box, gap):
    box = np.array(box, dtype=float)
    _, gradient, information = one_pair(box, gap)
    slopes = differences(lambda moved: log_rectangle(*moved, gap), box)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-6)
    d2s = differences(lambda moved: one_pair(moved, gap)[1], box)
    np.testing.assert_allclose(information, -d2s, rtol=1e-4, atol=1e-4)


@pytest.fixture(scope="module")
def small():
    frame = diaries(4, 5)
    spec = plhpc.Maop("y", fixed="dose + t", window=2.5, gamma_by="arm", information="scores")
    model, sample = bound(spec, frame)
    return frame, model.objective(0, sample)


@pytest.mark.parametrize("association", [(0.7, 0.9, 1.3), (-2.0, 3.0, -0.4)])
def test_scores_and_information_are_the_derivatives_of_the_definition(small, association):
    frame, objective = small

    def twin(values):
        return np.bincount(*zip(*pair_logs(frame, values, 2.5), strict=True))

    assert_follows_twin(objective, np.array([-0.4, 0.5, 0.3, -0.1, *association]), twin)


def test_the_other_information_sums_the_squared_score_of_each_pair(small):
    (frame, objective), theta = small, np.array([-0.4, 0.5, 0.3, -0.1, 0.7, 0.9, 1.3])

    def twin(point):
        return np.array(
            [log for _, log in pair_logs(frame, objective.reparameterise(point).values, 2.5)]
        )

    scores = differences(twin, theta)
    found = objective.evaluate(theta, 0).reported_information
    np.testing.assert_allclose(found, scores.T @ scores, atol=1e-6)
