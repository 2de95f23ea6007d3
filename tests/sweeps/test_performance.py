import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plhpc
from tests.sweeps.studies import quietly, trial


def test_measures_are_those_of_the_estimates():
    result = quietly(trial(replicates=20, level=0.8, grid={"fit.partitions": [1, 2]}))
    assert list(result.performance)[:7] == [
        *("fit.partitions", "parameter", "truth", "converged", "failed", "bias", "bias_mcse")
    ]
    estimates = dict(list(result.estimates.groupby(["scenario", "parameter"])))
    assert len(result.performance) == len(estimates) == 10
    for row in result.performance.itertuples():
        own, first = estimates[row.scenario, row.parameter], estimates[1, row.parameter]
        expected = {
            "bias": own.estimate.mean() - row.truth,
            "emp_se": own.estimate.std(),
            "model_se": np.sqrt((own.std_error**2).mean()),
            "mse": ((own.estimate - row.truth) ** 2).mean(),
            "coverage": ((own.ci_low < row.truth) & (row.truth < own.ci_high)).mean(),
            "relative_efficiency": first.estimate.var() / own.estimate.var(),
            "are": (first.std_error**2).mean() / (own.std_error**2).mean(),
        }
        assert {name: getattr(row, name) for name in expected} == pytest.approx(expected)


def test_power_and_errors_are_those_of_theory():
    """In a balanced design the arm's estimate is a difference of two means of subject means."""
    tests = [{"name": "arm", "term": "arm"}, {"name": "both", "parameters": ["y:arm", "y:time"]}]
    study = trial(replicates=300, population={"subjects": 100}, truth={"y:time": 0.1}, tests=tests)
    rows = quietly(study).performance.set_index("parameter")
    arm_error, time_error = np.sqrt(4 * (1 + 1 / 3) / 100), np.sqrt(1 / 200)
    shift = (0.5 / arm_error) ** 2
    powers = {
        "y:arm": stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, shift),
        "both": stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, shift + (0.1 / time_error) ** 2),
    }
    for name, power in powers.items():
        assert rows.power[name] == pytest.approx(power, abs=3 * rows.power_mcse[name])
    assert rows.power["arm"] == rows.power["y:arm"]
    assert np.isnan(rows.power["sd(y)"])
    assert rows.emp_se["y:arm"] == pytest.approx(arm_error, abs=3 * rows.emp_se_mcse["y:arm"])
    assert rows.coverage.dropna().between(0.9, 0.985).all()


def test_intervals_are_symmetric_only_on_request():
    for intervals, scale in [("symmetric", np.positive), ("scaled", np.log)]:
        study = trial(intervals=intervals, fit={"small_sample": False})
        sd = quietly(study).estimates.query("parameter == 'sd(y)'")
        np.testing.assert_allclose(scale(sd.ci_low) + scale(sd.ci_high), 2 * scale(sd.estimate))


def test_an_estimate_on_the_boundary_is_counted_as_a_miss():
    with pytest.warns(plhpc.PlhpcWarning, match="on a boundary"):
        result = plhpc.sweep(trial(replicates=30, truth={"sd(y)": 0.1}))
    row = result.performance.set_index("parameter").loc["sd(y)"]
    sd = result.estimates.query("parameter == 'sd(y)'")
    assert row.boundary == (sd.estimate == 0).sum() > 5
    assert row.converged == 30
    assert row.coverage == ((sd.ci_low < 0.1) & (sd.ci_high > 0.1)).sum() / 30
    assert row.bias == pytest.approx(sd.estimate.mean() - 0.1)


def test_the_simulator_may_differ_from_the_fitted_model():
    study = trial(
        simulator={"fixed": "time + arm", "outcomes": {"y": "poisson"}},
        model={"fixed": "time * arm"},
        truth={"sigma(y)": None},
        targets={"y:time:arm": 0.25, "y:arm": 2},
    )
    truth = quietly(study).performance.set_index("parameter").truth
    assert truth[["y:time", "y:arm", "y:time:arm"]].tolist() == [0.2, 2, 0.25]
    assert np.isnan(truth["sigma(y)"])
    assert (plhpc.simulate(study).y % 1 == 0).all()


def test_a_correlation_has_the_truth_that_its_covariance_implies():
    truth = {"z:Intercept": 0, "z:time": 0, "z:arm": 0, "sd(z)": 2, "cov(y,z)": 0.8}
    study = trial(replicates=1, model={"outcomes": {"y": "gaussian", "z": "binary"}}, truth=truth)
    rows = quietly(study).performance.set_index("parameter")
    assert rows.truth["cor(y,z)"] == pytest.approx(0.4)


def test_efficiency_pairs_parameters_by_name_when_the_models_differ():
    rows = quietly(trial(grid={"model.fixed": ["arm", "time + arm"]})).performance
    efficiency = rows[rows.scenario == 2].set_index("parameter").relative_efficiency
    assert efficiency["y:arm"] == pytest.approx(1)  # Time is orthogonal to the arm.
    assert pd.isna(efficiency["y:time"])
