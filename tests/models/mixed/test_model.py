"""Conventions, segments, limits, simulation and prediction."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less

import plhpc
from plhpc import InputError, Mixed
from plhpc.estimation.subfit import fit_block
from tests.models.mixed import twin
from tests.models.mixed.studies import bound, names, study

FAMILIES = ["ordinal", "binary", "gaussian", "poisson", "negative-binomial"]

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def fitted(model, frame, **keys):
    return plhpc.fit(model, frame, subject="id", time="t", **keys).estimates.set_index("parameter")


def test_sas_convention_flips_ordinal_effects_and_their_ties_to_other_families():
    frame = study(["ordinal", "ordinal", "gaussian"], 150, 3)
    outcomes = {"y0": "ordinal", "y1": "ordinal", "y2": "gaussian"}
    r, sas = (fitted(Mixed(outcomes, fixed="t", convention=c), frame) for c in ("r", "sas"))
    flipped = ["y0:t", "y1:t", "cov(y0,y2)", "cov(y1,y2)", "cor(y0,y2)", "cor(y1,y2)"]
    assert_allclose(sas.estimate, r.estimate * np.where(r.index.isin(flipped), -1, 1), atol=1e-6)
    assert_allclose(sas.std_error, r.std_error, rtol=1e-5)


def test_segments_average_the_fits_of_each_run_of_visits():
    frame = study(["ordinal"], 100, 9)
    model, run = Mixed({"y0": "ordinal"}, fixed="x"), (frame.groupby("id").t.rank() - 1) // 3
    parts = [fitted(model, frame[run == s]) for s in range(3)]
    whole = fitted(model, frame, segments=3)
    assert_allclose(whole.estimate, sum(part.estimate for part in parts) / 3, atol=1e-6)
    if_independent = np.sqrt(sum(part.std_error**2 for part in parts)) / 3
    assert whole.std_error["y0:x"] > 1.1 * if_independent["y0:x"]


def test_crossed_thresholds_are_reported():
    frame = study(["ordinal"], 300, 3)
    frame.loc[(frame.y0 == 1) & (frame.t > -0.2), "y0"] = 0
    model = Mixed({"y0": {"family": "ordinal", "thresholds": "t"}}, fixed="t")
    assert any("cross at" in warning for warning in plhpc.fit(model, frame, subject="id").warnings)


@pytest.mark.parametrize(
    ("settings", "keys", "message"),
    [
        ({"random": "1 + x"}, {}, '"x" never varies within a subject'),
        ({"random": "1 + t + exposure"}, {}, "fewer random slopes"),
        ({"fixed": "0 + t"}, {}, "cannot drop the intercept"),
        ({}, {"method": "full"}, 'method = "pairwise"'),
        ({}, {"segments": 3}, "too many"),
        ({}, {"covariance": "model"}, "true likelihood"),
    ],
)
def test_what_cannot_be_fitted_is_refused(settings, keys, message):
    model = Mixed({f"y{k}": "ordinal" for k in range(5)}, **settings)
    with pytest.raises(InputError, match=message):
        fitted(model, study(["ordinal"] * 5, 30, 4), **keys)


def test_a_count_beyond_the_negative_binomials_limit_is_refused():
    frame = study(["negative-binomial"], 30, 4)
    frame.loc[7, "y0"] = 10_000_001
    with pytest.raises(InputError, match="above 10,000,000"):
        fitted(Mixed({"y0": "negative-binomial"}), frame)


def test_one_visit_a_subject_is_refused():
    with pytest.raises(InputError, match="more than one visit"):
        fitted(Mixed({"y0": "ordinal"}), study(["ordinal"], 50, 1))


@pytest.fixture(scope="module")
def world():
    """A model of every family with slopes, true values for it, and a large simulated sample."""
    spec = Mixed({f"y{k}": f for k, f in enumerate(FAMILIES)}, fixed="t + x", random="1 + t")
    model, sample = bound(spec, study(FAMILIES, 3000, 5))
    by_kind = {"intercept": 0.3, "coefficient": 0.4, "sigma": 1.5, "dispersion": 0.5, "cor": 0.25}
    truth = {
        p.name: (by_kind | {"sd": 0.8}).get(p.kind) for p in model.parameters if p.kind != "cov"
    }
    truth = model.truth(truth | {"y0:0|1": -1.0, "y0:1|2": 0.0, "y0:2|3": 1.5})
    drawn = model.simulate(truth, sample, np.random.default_rng(100))
    return model, truth, type(sample)(**vars(sample) | {"responses": drawn})


@pytest.mark.parametrize("pair", ["y0 + y2", "y1 + y2", "y2 + y3", "y2 + y4"])
def test_fits_recover_what_was_simulated(world, pair):
    model, truth, sample = world
    component = [c.label for c in model.components].index(pair)
    labels = names(model, component)
    block = fit_block(model.objective(component, sample.take(np.arange(1000))), labels)
    errors = np.sqrt(np.diag(block.jacobian @ block.inverse @ block.jacobian.T))
    assert_array_less(np.abs(block.estimate - [truth[name] for name in labels]) / errors, 3.5)


@pytest.mark.parametrize("outcome", [f"y{k}" for k in range(5)])
def test_population_averages_are_those_of_a_large_simulation(world, outcome):
    model, truth, sample = world
    values = np.array([truth[p.name] for p in model.parameters])
    expected = model.predict(values, sample, outcome, averaged=True)
    y = sample.responses[outcome][:, None]
    seen = y if expected.shape[1] == 1 else y == np.arange(expected.shape[1])
    residuals = pd.DataFrame(seen - expected).groupby(sample.subject).mean()
    assert_array_less(residuals.mean().abs() / residuals.sem(), 3.5)


def test_gaussian_random_effects_are_the_best_linear_predictors():
    spec = Mixed({"y0": "gaussian"}, fixed="t", random="1 + t")
    frame = study(["gaussian"], 20, 4, slope=1.0).eval("t = 10 * t + 30")
    model, sample = bound(spec, frame)
    block = fit_block(model.objective(0, sample), names(model))
    values = dict(zip(names(model), block.estimate, strict=True))
    found = model.random_effects(np.array([values[p.name] for p in model.parameters]), sample)

    covariance = twin.covariance(spec, values)
    for subject, visits in frame.groupby("id"):
        z = np.column_stack([np.ones(4), visits.t])
        margin = z @ covariance @ z.T + values["sigma(y0)"] ** 2 * np.eye(4)
        residual = visits.y0 - z @ [values["y0:Intercept"], values["y0:t"]]
        expected = covariance @ z.T @ np.linalg.solve(margin, residual)
        assert_allclose([found["y0"][subject], found["y0:t"][subject]], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y0:t": None}, "no true value for y0:t"),
        ({"y0:tt": 1.0}, 'Did you mean "y0:t"'),
        ({"y0:0|1": 0.5}, "must increase"),
        ({"sd(y1)": -1.0}, "negative"),
        ({"cor(y0,y1)": 1.2}, "impossible"),
        ({"cor(y0,y1)": 0.95, "cor(y0,y2)": -0.95}, "impossible together"),
        ({"cov(y0,y1)": 0.5}, "disagree"),
    ],
)
def test_impossible_true_values_are_refused(world, change, message):
    model, truth, sample = world
    values = {name: value for name, value in truth.items() if not name.startswith("cov")} | change
    with pytest.raises(InputError, match=message):
        model.simulate(
            {k: v for k, v in values.items() if v is not None}, sample, np.random.default_rng()
        )
