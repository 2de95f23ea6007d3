"""The compiled likelihood and its derivatives, against the paper's formula."""

import math

import mpmath
import numpy as np
import pytest

import plhpc
from plhpc.models.poisson_pairs.kernel import pair_terms
from tests.models.poisson_pairs.twin import by_subject, counts, log_pair
from tests.models.visit_pairs.binding import assert_follows_twin, bound


def one_pair(x, y, a, b, theta):
    """The log probability, and its two derivatives in theta."""
    gradient, information = np.empty((1, 3)), np.empty((1, 3, 3))
    pair, rates = np.array([[0], [1], [0]]), np.array([a, b], dtype=float)
    visits = np.array([x, y]), np.log(rates), rates
    loglik = pair_terms(*pair, *visits, np.array([theta], dtype=float), gradient, information)
    return loglik - math.lgamma(x + 1) - math.lgamma(y + 1), gradient[0, 2], -information[0, 2, 2]


@pytest.mark.parametrize(
    ("settings", "own"),
    [
        ({}, [0.3]),
        ({}, [-0.03]),
        ({"positive": True}, [0.5]),
        ({"lags": 1}, [0.3, 0.1]),
        ({"lags": [1, 2], "positive": True}, [0.4, 0.5, 0.2]),
    ],
)
def test_scores_and_information_are_the_derivatives_of_the_definition(settings, own):
    frame, spec = counts(8), plhpc.PoissonPairs("y", fixed="dose + t", **settings)
    model, sample = bound(spec, frame)
    theta = np.array([1.0, 0.2, -0.1, *own])
    assert_follows_twin(
        model.objective(0, sample), theta, lambda v: by_subject(frame, v, spec.lags)
    )


@pytest.mark.parametrize(
    "pair",
    [
        (0, 0, 2.0, 3.0, 1.0),
        (2000, 2100, 500.0, 600.0, 1500.0),
        (2000, 2100, 0.5, 100.0, 2000.0),
        (1500, 1450, 2000.0, 2000.0, -400.0),
        (900, 3, 2.0, 2.0, 1.0),
        (1200, 1200, 1.0, 1.0, 1.0),
    ],
)
def test_counts_in_the_thousands_keep_their_digits(pair):
    *rest, theta = pair
    # The sum alternates when theta is negative, and loses hundreds of digits.
    with mpmath.workdps(500 if theta < 0 else 60):
        step = mpmath.mpf("1e-15")
        below, at, above = (log_pair(*rest, theta + side * step) for side in (-1, 0, 1))
        exact = at, (above - below) / (2 * step), (above - 2 * at + below) / step**2
    np.testing.assert_allclose(one_pair(*pair), np.array(exact, dtype=float), rtol=1e-8, atol=1e-10)


def test_a_negative_covariance_is_outside_from_the_first_zero_of_the_probability():
    # At counts (2, 2) and unit means the sum is 1 + 4 theta + 2 theta², with roots -1 ± √½.
    root = math.sqrt(0.5) - 1
    assert math.isfinite(one_pair(2, 2, 1, 1, root + 1e-6)[0])
    for theta in (root - 1e-6, -1.0, -3.0):
        assert one_pair(2, 2, 1, 1, theta)[0] == -math.inf
