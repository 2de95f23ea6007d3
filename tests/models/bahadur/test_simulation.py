"""Simulated series have the distribution that was asked for."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from plhpc import InputError
from tests.models.bahadur.trials import bahadur, bound
from tests.models.bahadur.twin import Twin, expit

MEAN = {"y:Intercept": -0.5, "y:week": 0.3}
MEANS = expit(-0.5 + 0.3 * np.arange(4))
SERIES = list(product((0, 1), repeat=4))


def design(subjects, correlation="toeplitz", keep=lambda frame: frame):
    subject, week = np.divmod(np.arange(4 * subjects), 4)
    frame = keep(pd.DataFrame({"id": subject, "week": week, "y": (subject + week) % 2}))
    return bound(bahadur(fixed="week", correlation=correlation), frame)


def drawn(model, sample, truth):
    y = model.simulate(MEAN | truth, sample, np.random.default_rng(0))["y"]
    return pd.Series(y, [sample.subject, sample.time]).unstack()


def assert_distributed_as(table, probabilities):
    counts = np.bincount(table.to_numpy().astype(int) @ [8, 4, 2, 1], minlength=16)
    assert chisquare(counts, len(table) * np.array(probabilities)).pvalue > 0.01


def test_the_first_correlation_alone_gives_a_markov_chain():
    model, sample = design(15_000)
    twin, truth = Twin(4, "toeplitz", "", "", ""), MEAN | {"y:dose": 0, "rho(y,1)": 0.5}

    def chance(y, *weeks):
        return twin.probability(truth, 0, {week: y[week] for week in weeks})

    chain = [
        chance(y, 0, 1) * chance(y, 1, 2) / chance(y, 1) * chance(y, 2, 3) / chance(y, 2)
        for y in SERIES
    ]
    assert_distributed_as(drawn(model, sample, {"rho(y,1)": 0.5}), chain)
    assert model.truth(MEAN | {"rho(y,1)": 0.5}) == MEAN | {
        f"rho(y,{n})": 0.5**n for n in (1, 2, 3)
    }


def test_a_higher_correlation_gives_bahadurs_distribution():
    model, sample = design(15_000, "exchangeable")
    truth, twin = {"rho(y)": 0.2, "rho3(y)": 0.1}, Twin(4, "exchangeable", "", "", "")
    values = MEAN | truth | {"y:dose": 0, "rho4(y)": 0}
    probabilities = [twin.probability(values, 0, dict(enumerate(y))) for y in SERIES]
    assert_distributed_as(drawn(model, sample, truth), probabilities)


@pytest.mark.parametrize("higher", [{}, {"rho(y,1,2,3)": 0.05}])
def test_means_and_correlations_hold_when_subjects_have_different_visits(higher):
    model, sample = design(15_000, keep=lambda frame: frame[frame.id % 5 != frame.week])
    table = drawn(model, sample, {"rho(y,1)": 0.2, "rho(y,2)": -0.05, "rho(y,3)": 0.1} | higher)
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    np.testing.assert_allclose(table.mean(), MEANS, atol=0.015)
    np.testing.assert_allclose(table.corr(), np.array([1, 0.2, -0.05, 0.1])[lags], atol=0.035)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"rho(y,2)": 0.1}, r"no true value for rho\(y,1\)"),
        ({"rho(y,1)": 0.9}, r"rho\(y,1\) = 0.9 is outside Bahadur's bounds.* to 0.861"),
        ({"rho(y,1)": 0.6, "rho(y,2)": -0.3}, "cannot be drawn together"),
        ({"rho(y,1)": 0.5, "rho(y,2)": 0.0}, "cannot be drawn together"),
        ({"rho(y,1)": 0.1, "rho(y,1,2,3)": 0.9}, "cannot be drawn together"),
        ({"rho(y)": 0.1}, "no parameter"),
    ],
)
def test_impossible_truths_are_refused(truth, message):
    with pytest.raises(InputError, match=message):
        drawn(*design(10), truth)
