"""Subjects whose many responses are all alike, so that their posteriors end in a sharp edge."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

from plhpc import Mixed
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.packing import pack
from tests.models.mixed.studies import bound, study

SIGMA = 1.5
LOG_CDFS = {
    "logit": special.log_expit,
    "probit": special.log_ndtr,
    "cloglog": lambda x: np.log(-np.expm1(-np.exp(x))),
}


def always_events(family, link, trials, random):
    """The first subject has only events. The second, with a few of each, makes the data usable."""
    visits = 4 if family == "binomial" else trials
    size, t = trials // visits, np.tile(np.linspace(0, 1, visits), 2)
    y = np.append(np.full(visits, size), np.arange(visits) % 2)
    frame = pd.DataFrame({"id": np.repeat([0, 1], visits), "t": t, "n": size, "y": y})
    frame["other"] = np.cos(7.0 * np.arange(len(t)))
    first = {"family": family, "link": link} | ({"trials": "n"} if family == "binomial" else {})
    outcomes = {"y": first, "other": {"family": "gaussian", "random": random}}
    model, sample = bound(Mixed(outcomes, fixed="1"), frame)
    return model.objective(0, sample.take(np.array([0]))).likelihood


def dense_loglik(likelihood, link, trials, intercept):
    z, other = np.linspace(-9, 9, 36_001), likelihood.observed[1]
    residuals = (other.rows.y[:, None] - 0.5 * z) / SIGMA
    terms = trials * LOG_CDFS[link](intercept + 7 * z) - (residuals**2).sum(axis=0) / 2 - z**2 / 2
    constant = len(residuals) * (other.outcome.log_jacobian - np.log(SIGMA * np.sqrt(2 * np.pi)))
    return special.logsumexp(terms) + np.log((z[1] - z[0]) / np.sqrt(2 * np.pi)) + constant


@pytest.mark.parametrize("random", ["1", "1 + t"])
@pytest.mark.parametrize("link", LOG_CDFS)
@pytest.mark.parametrize(
    ("family", "trials"),
    [("binary", 30), ("binary", 200), ("binomial", 200), ("binomial", 20_000), ("binomial", 10**6)],
)
def test_the_edge_is_resolved_and_the_flat_side_not_cut_short(family, trials, link, random):
    likelihood = always_events(family, link, trials, random)
    theta = np.array([1.0, 0.0, np.log(SIGMA), 7.0, 0.5, 0.0, 0.0, 0.0, 0.0])
    found = likelihood.evaluate(theta[: 6 if random == "1" else 9], 13.75)
    below, exact, above = (dense_loglik(likelihood, link, trials, at) for at in (0.99, 1, 1.01))
    assert found.loglik == pytest.approx(exact, abs=1e-4)
    assert found.information[0, 0] == pytest.approx((2 * exact - below - above) / 1e-4, rel=0.01)


def test_a_grid_that_cannot_be_afforded_is_refused_and_not_thinned():
    likelihood = always_events("binomial", "cloglog", 10**6, "1 + t")
    theta = np.array([1.0, 0.0, np.log(SIGMA), 55.0, 0.5, 0.0, 0.0, 0.0, 0.0])
    assert likelihood.evaluate(theta, 37.0).loglik == -np.inf


@pytest.mark.parametrize("outcome", [{"family": "binary"}, {"family": "binomial", "trials": "n"}])
@pytest.mark.parametrize("far", [-400.0, 400.0])
def test_a_cloglog_event_far_out_has_the_log_probability_eta_or_0(outcome, far):
    frame = pd.DataFrame({"id": [0, 0, 1, 1], "t": [0, 1, 0, 1], "y": [1, 1, 0, 1], "n": 1})
    model, sample = bound(Mixed({"y": outcome | {"link": "cloglog"}}, fixed="1"), frame)
    item = model.objective(0, sample).likelihood.observed[0]
    rows = replace(item.rows, offset=np.array([far, far, 0.0, 0.0]))
    likelihood = Integrated([replace(item, rows=rows)], pack([(item.subject, rows)], 2))
    found = likelihood.evaluate(np.zeros(2), 13.75)
    hazard = 1 / np.expm1(1)  # of an event at eta = 0
    assert found.loglik == pytest.approx(2 * min(far, 0) + np.log(-np.expm1(-1)) - 1, abs=1e-5)
    assert found.gradient[0] == pytest.approx(2 * (far < 0) + hazard - 1)
    assert found.information[0, 0] == pytest.approx(1 + hazard**2)


def test_a_slope_that_follows_its_intercept_adds_nothing_in_a_light_tail():
    spec = Mixed({"y0": {"family": "ordinal", "link": "cloglog"}}, fixed="1", random="1 + t")
    model, sample = bound(spec, study(["ordinal"], 40, 3, sd=8.0, slope=4.0))
    likelihood = model.objective(0, sample).likelihood
    own = likelihood.observed[0].outcome.start(likelihood.observed[0].rows)[0]
    exactly, nearly = (likelihood.evaluate(np.append(own, [8, 4, d]), 12.0) for d in (0, 1e-9))
    assert nearly.loglik == pytest.approx(exactly.loglik, abs=1e-8)
