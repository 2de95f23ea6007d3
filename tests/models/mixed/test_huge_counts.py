"""Poisson counts in the millions and beyond."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import plhpc
from plhpc import Mixed
from plhpc.models.mixed import huge_counts
from tests.models.mixed.studies import bound, study

MODEL = Mixed({"y": "poisson"}, fixed="t")


def fitted(model, data):
    return plhpc.fit(model, data, subject="id", method="full")


def counts(size, sd, overdispersion=0.0):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(40), 4), "t": np.tile([-1, 0, 0, 1], 40)})
    eta = rng.normal(0, sd, 40)[frame.id] + 0.2 * frame.t + rng.normal(0, overdispersion, 160)
    return frame.assign(y=rng.poisson(size * np.exp(eta)))


def assert_totals_fix_the_intercepts(frame):
    """In this limit the visits are multinomial, and the log totals are a normal sample."""
    result = fitted(MODEL, frame)
    found = result.estimates.set_index("parameter")
    slope, totals = found.estimate["y:t"], frame.groupby("id").y.sum()
    t = frame.t[:4].to_numpy()
    shares = np.exp(slope * t) / np.exp(slope * t).sum()
    information = totals.sum() * (shares @ t**2 - (shares @ t) ** 2)
    assert abs(frame.y @ frame.t - totals.sum() * shares @ t) < 0.01 * information**0.5

    effects = np.log(totals / np.exp(slope * t).sum())
    mean, sd, n = effects.mean(), effects.std(ddof=0), len(effects)
    errors = np.array([sd / n**0.5, information**-0.5, sd / (2 * n) ** 0.5])
    assert_allclose(
        found.estimate / errors, np.array([mean, slope, sd]) / errors, rtol=0, atol=0.01
    )
    assert_allclose(found.std_error, errors, rtol=0.002)
    visits = stats.multinomial.logpmf(frame.y.to_numpy().reshape(n, 4), totals.to_numpy(), shares)
    loglik = (visits + stats.norm.logpdf(effects, mean, sd) - np.log(totals)).sum()
    assert result.subfits.loglik.sum() == pytest.approx(loglik, abs=0.1, rel=1e-9)
    return found.estimate


def test_counts_near_two_hundred_million():
    frame = pd.read_csv(Path(__file__).parent / "cases" / "poisson_huge_counts.csv")
    estimates = assert_totals_fix_the_intercepts(frame)
    assert estimates[["y:Intercept", "sd(y)"]].tolist() == pytest.approx([18.934, 0.8275], abs=5e-4)


@pytest.mark.parametrize(
    ("size", "sd", "overdispersion"),
    [(1e7, 1, 0), (1e7, 1, 0.3), (2e8, 0.02, 0), (1e10, 1, 0), (1e10, 1, 0.3)],
)
def test_standard_errors_survive_any_size_of_count(size, sd, overdispersion):
    assert_totals_fix_the_intercepts(counts(size, sd, overdispersion))


def test_scaling_changes_nothing_where_the_kernel_still_copes(monkeypatch):
    frame = study(["ordinal", "poisson"], 30, 4, missing=0.2)
    frame["y1"] = (frame.y1 * 3e4).where(frame.id > 3, frame.y1)
    model, sample = bound(Mixed({"y0": "ordinal", "y1": "poisson"}, fixed="t + x"), frame)
    plain = model.objective(0, sample)
    theta = plain.start() + 0.01
    monkeypatch.setattr(huge_counts, "_HUGE", 1e3)
    scaled = model.objective(0, sample)
    assert scaled.likelihood.observed[1].rows.y.sum() < frame.y1.sum() / 10
    expected, found = plain.evaluate(theta, 4, True), scaled.evaluate(theta, 4, True)
    assert found.loglik == pytest.approx(expected.loglik, abs=0.01)
    assert_allclose(found.scores, expected.scores, atol=0.01)
    assert_allclose(found.gradient, expected.gradient, atol=0.05)
    assert_allclose(found.information, expected.information, atol=0.05, rtol=0.003)


@pytest.mark.parametrize(
    ("size", "random", "cause"), [(2e8, "1 + t", "a random slope"), (1e13, "1", "poisson family")]
)
def test_counts_that_cannot_be_scaled_are_refused_for_their_size(size, random, cause):
    with pytest.raises(plhpc.InputError, match=f"too large for .*{cause}"):
        fitted(Mixed({"y": "poisson"}, fixed="t", random=random), counts(size, 1))
