"""The kernel for pairs with slopes, where it is hardest, against the lattice.

The two rules share no nodes, and `test_derivatives` ties each to the twin.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plhpc import Mixed
from plhpc.models.mixed import integrated
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.packing import pack
from plhpc.models.mixed.pivoted import Pivoted
from tests.models.mixed.studies import bound, study

BOTH = "1 + t", "1 + t"
ORDINARY = [[1.2], [0.3, 0.7], [0.6, -0.2, 0.9], [0.1, 0.4, -0.3, 0.5]]
FACTORS = {
    "ordinary": ORDINARY,
    "independent": [[1.2], [0.3, 0.7], [0, 0, 0.9], [0, 0, 0, 0.5]],
    "one correlation of 0.99": [*ORDINARY[:3], [0.1, 0.8, -0.1, 0.11]],
    "one correlation of 1": [*ORDINARY[:3], [0.1, 0.4, -0.3, 0]],
    "both near 1": [*ORDINARY[:2], [0.9, -0.2, 0.05], [0.1, -0.7, 0.01, 0.003]],
    "both 1": [*ORDINARY[:2], [-0.9, -0.2, 0], [0.1, 0.7, 0, 0]],
    "first slope vanishes": [[1.2], [0, 0], *ORDINARY[2:]],
    "second slope vanishes": [*ORDINARY[:3], [0, 0, 0, 0]],
    "slope follows intercept": [*ORDINARY[:3], [0.3, -0.1, 0.45, 0]],
    "nothing varies": [[0] * k for k in range(1, 5)],
}


def likelihood_of(families, random=BOTH, subjects=10, visits=4, **keys):
    outcomes = {
        f"y{k}": {"random": random[k]} | (f if isinstance(f, dict) else {"family": f})
        for k, f in enumerate(families)
    }
    frame = study([o["family"] for o in outcomes.values()], subjects, visits, missing=0.25, **keys)
    model, sample = bound(Mixed(outcomes, fixed="t + x"), frame)
    observed = model.objective(0, sample).likelihood.observed
    rows = [(item.subject, item.rows) for item in observed]
    own = np.concatenate([item.outcome.start(item.rows)[0] for item in observed])
    return Integrated(observed, pack(rows, sample.subjects, merge=False)), own


def assert_is_the_lattices(likelihood, theta, monkeypatch):
    assert likelihood.factorised
    monkeypatch.setattr(integrated, "factorises", lambda *_: False)
    lattice = Integrated(likelihood.observed, likelihood.packed)
    found, expected = likelihood.evaluate(theta, 19.0, True), lattice.evaluate(theta, 17.0, True)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-5)
    assert_allclose(found.scores, expected.scores, atol=2e-5)
    assert_allclose(found.information, expected.information, rtol=1e-4, atol=1e-3)
    assert_allclose(likelihood.effects(), lattice.effects(), atol=1e-5)


@pytest.mark.parametrize("factor", FACTORS)
def test_singular_covariances_are_ordinary_points(factor, monkeypatch):
    likelihood, own = likelihood_of(["ordinal", "poisson"])
    assert_is_the_lattices(likelihood, np.concatenate([own, *FACTORS[factor]]), monkeypatch)


@pytest.mark.parametrize("random", [("1", "1 + t"), ("1 + t", "1")])
@pytest.mark.parametrize("last", [[0.6, -0.2, 0.9], [0, 0, 0.9], [0.6, -0.5, 0], [0, 0, 0]])
def test_one_outcome_may_have_no_slope(random, last, monkeypatch):
    likelihood, own = likelihood_of(["binary", "ordinal"], random)
    assert_is_the_lattices(likelihood, np.concatenate([own, *ORDINARY[:2], last]), monkeypatch)


def assert_pivoting_changes_only_the_coordinates(likelihood, own, factor, pivots):
    """The plain order gives the likelihood, and differences of that give the derivatives."""
    pivoted, theta = Pivoted(likelihood, pivots), np.concatenate([own, *factor])

    def loglik(at):
        root = pivoted.factor(at)[np.argsort(pivots)]
        lower = np.linalg.qr(root.T).R.T[np.tril_indices(len(root))]
        return likelihood.evaluate(np.append(at[: len(own)], lower), 24.0).loglik

    found, nudges = pivoted.evaluate(theta, 24.0, True), 1e-4 * np.eye(len(theta))
    assert found.loglik == pytest.approx(loglik(theta), abs=1e-7)
    slopes = [(loglik(theta + nudge) - loglik(theta - nudge)) / 2e-4 for nudge in nudges]
    assert_allclose(found.gradient, slopes, atol=1e-4)
    assert_allclose(found.scores.sum(axis=0), found.gradient, atol=1e-10)
    above, below = (
        np.array([pivoted.evaluate(theta + way * nudge, 24.0).gradient for nudge in nudges])
        for way in (1, -1)
    )
    assert_allclose(found.information, (below - above) / 2e-4, atol=1e-3)


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("pivots", [(0, 2, 1, 3), (3, 0, 2, 1)])
def test_the_effects_may_be_pivoted(factor, pivots):
    likelihood, own = likelihood_of(["ordinal", "negative-binomial"], subjects=4)
    assert_pivoting_changes_only_the_coordinates(likelihood, own, FACTORS[factor], pivots)


@pytest.mark.parametrize("random", [("1", "1 + t"), ("1 + t", "1")])
@pytest.mark.parametrize("last", [[0.6, -0.2, 0.9], [0.6, -0.5, 0]])
def test_three_effects_may_be_pivoted(random, last):
    likelihood, own = likelihood_of(["binary", "gaussian"], random, subjects=4)
    assert_pivoting_changes_only_the_coordinates(likelihood, own, [*ORDINARY[:2], last], (2, 0, 1))


@pytest.mark.parametrize(
    ("families", "keys"),
    [
        (["negative-binomial", "gaussian"], {}),
        ([{"family": "ordinal", "link": "probit"}, {"family": "binary", "link": "cloglog"}], {}),
        (["poisson", "binary"], {"sd": 4.0}),  # counts in the thousands
        (["binary", "ordinal"], {"visits": 150, "subjects": 3}),
    ],
)
def test_every_family_with_long_series_and_large_counts(families, keys, monkeypatch):
    likelihood, own = likelihood_of(families, **keys)
    assert_is_the_lattices(likelihood, np.concatenate([own, *ORDINARY]), monkeypatch)


@pytest.mark.parametrize("random", [("1", "1"), BOTH])
def test_each_subject_may_have_its_own_normal_distribution(random):
    likelihood, own = likelihood_of(["negative-binomial", "binary"], random)
    n, d = len(likelihood.packed.lane), likelihood.dimension
    factors = np.tril(0.7 * np.eye(d) + np.random.default_rng(0).uniform(-0.3, 0.3, (n, d, d)))
    means = np.zeros((n, d))
    means[:, 0] = np.linspace(-1, 1, n)
    logliks, scores, information = likelihood.each(own, means, factors, 19.0)

    # A mean of the first random intercept is a change of the first fixed one.
    for i in (0, n - 1):
        theta = np.concatenate([own, factors[i][np.tril_indices(d)]])
        theta[0] += means[i, 0]
        assert_allclose(scores[i], likelihood.evaluate(theta, 19.0, True).scores[i], atol=1e-6)
    alike = likelihood.each(own, means * 0 + means[-1], factors * 0 + factors[-1], 19.0)
    whole = likelihood.evaluate(theta, 19.0)
    assert alike[0].sum() == pytest.approx(whole.loglik, abs=1e-6)
    assert_allclose(alike[2].sum(axis=0), whole.information, atol=1e-5)
    assert_allclose(alike[0][-1], logliks[-1])
    assert_allclose(alike[2][-1], information[-1], atol=1e-6)


def test_a_sharp_second_outcome_is_not_taken_for_a_perfect_correlation():
    probit = {"family": "binary", "link": "probit"}
    likelihood, own = likelihood_of(["binary", probit], subjects=24, visits=10, sd=5.0)
    theta = np.concatenate([own, [1.0], [0.4, 0.2], [2.0, 4.0, 5.0], [0.5, 3.0, 4.0, 0.1]])
    rough, *finer = (likelihood.evaluate(theta, p, True) for p in (13.75, 19.5, 30.0))
    for found in finer:
        assert found.loglik == pytest.approx(rough.loglik, abs=1e-3)
        assert_allclose(found.scores, rough.scores, atol=1e-3)


@pytest.mark.parametrize("families", [("ordinal", "poisson"), ("negative-binomial", "binary")])
def test_the_order_of_the_outcomes_is_immaterial_whatever_the_covariance(families):
    likelihood, own = likelihood_of(families, subjects=48)
    n, rng = len(likelihood.packed.lane), np.random.default_rng(0)
    roots = rng.normal(size=(n, 4, 4)) * 10 ** rng.uniform(-2.5, 0, (n, 1, 4))  # near singular
    roots *= 0.2 * 40 ** rng.random((n, 4, 1)) / np.linalg.norm(roots, axis=2, keepdims=True)
    observed, first = likelihood.observed[::-1], likelihood.observed[0].rows.location.shape[1]
    swapped = Integrated(observed, pack([(o.subject, o.rows) for o in observed], n, merge=False))

    def logliks(likelihood, own, roots):
        factors = np.linalg.qr(roots.swapaxes(1, 2)).R.swapaxes(1, 2)
        return likelihood.each(own, np.zeros((n, 4)), factors, 13.75)[0]

    expected = logliks(swapped, np.roll(own, -first), np.roll(roots, 2, axis=1))
    assert_allclose(logliks(likelihood, own, roots), expected, atol=1e-4)
