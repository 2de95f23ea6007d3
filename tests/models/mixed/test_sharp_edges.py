"""Subjects whose many responses are all alike, so that their posteriors end in a sharp edge."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from plhpc import Mixed
from tests.models.mixed.studies import bound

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


@pytest.mark.parametrize("random", ["1", "1 + t"])
@pytest.mark.parametrize("link", LOG_CDFS)
@pytest.mark.parametrize(("family", "trials"), [("binary", 30), ("binary", 200), ("binomial", 200)])
def test_the_flat_side_is_not_cut_short(family, trials, link, random):
    likelihood, z = always_events(family, link, trials, random), np.linspace(-9, 9, 36_001)
    sigma, loadings = 1.5, np.array([7.0, 0.5, 0.0, 0.0, 0.0, 0.0])
    theta = np.append([1.0, 0.0, np.log(sigma)], loadings[: 3 if random == "1" else 6])
    other = likelihood.observed[1]
    residuals = (other.rows.y[:, None] - 0.5 * z) / sigma
    terms = trials * LOG_CDFS[link](1.0 + 7.0 * z) - (residuals**2).sum(axis=0) / 2 - z**2 / 2
    constant = len(residuals) * (other.outcome.log_jacobian - np.log(sigma * np.sqrt(2 * np.pi)))
    exact = special.logsumexp(terms) + np.log((z[1] - z[0]) / np.sqrt(2 * np.pi)) + constant
    assert likelihood.evaluate(theta, 13.75).loglik == pytest.approx(exact, abs=1e-4)
