"""Starts from outcomes fitted alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plhpc import Mixed
from plhpc.models.mixed.singles import SingleFit
from plhpc.models.sharing import objectives_of
from tests.models.mixed.studies import bound, study


def three_outcomes(random="1"):
    families = ["ordinal", "gaussian", "poisson"]
    spec = Mixed({f"y{k}": f for k, f in enumerate(families)}, fixed="t + x", random=random)
    return bound(spec, study(families, 600, visits=5, slope=0.8 * (random != "1"), missing=0.2))


@pytest.mark.parametrize("random", ["1", "1 + t"])
def test_a_pair_starts_within_about_a_standard_error(random):
    model, sample = three_outcomes(random)
    for component in range(3):
        objective = model.objective(component, sample)
        found = objective.evaluate(objective.start(), 0)
        assert found.gradient @ np.linalg.solve(found.information, found.gradient) < 2


@pytest.mark.parametrize("whole", [False, True])
def test_each_outcome_is_fitted_once_and_sharing_changes_no_start(whole, monkeypatch):
    model, sample = three_outcomes()
    apart = [model.objective(component, sample).start() for component in range(3)]
    given, climbs, climb = {"y0": model.fit_single("y0", sample, whole)}, [], SingleFit.climb
    monkeypatch.setattr(SingleFit, "climb", lambda self: climbs.append(1) or climb(self))
    objectives = objectives_of(model, given)
    for component, start in enumerate(apart):
        assert_array_equal(objectives(component, sample).start(), start)
    assert len(climbs) == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_climb_that_cannot_settle_on_its_coarse_rule_keeps_its_progress(seed):
    rng, (subject, visit) = np.random.default_rng(seed), np.divmod(np.arange(400), 4)
    intercept, slope = rng.normal(size=(2, 100))[:, subject]
    frame = pd.DataFrame({"id": subject, "t": visit / 2, "n": 1000})
    frame["y"] = rng.binomial(frame.n, -np.expm1(-np.exp(7 * intercept + slope * frame.t)))
    outcome = {"family": "binomial", "link": "cloglog", "trials": "n", "random": "1 + t"}
    model, sample = bound(Mixed({"y": outcome}, fixed="t"), frame)
    climbed = SingleFit(model.objective(0, sample).likelihood.observed[0], 100).climb()
    assert abs(climbed[2]) == pytest.approx(7, rel=0.35)
