"""Errors, intervals and tests where few subjects stand behind a parameter."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import plhpc
from plhpc.result import record_of
from plhpc.result.reliability import inference_cautions
from tests.result.fits import fit_quietly, gaussian, liver, null_trial

CASES = Path(__file__).parents[1] / "models" / "mixed" / "cases"
CELL = "y:arm[T.drug]:C(visit)[T.3]"


def case(name, fixed, **keys):
    frame = pd.read_csv(CASES / f"{name}.csv")
    return fit_quietly(plhpc.Mixed({"y": "gaussian"}, fixed=fixed), frame, **keys)


def rows(result):
    return result.estimates.set_index("parameter")


def test_a_cell_with_one_subject_gets_the_error_of_lmer_and_says_so(tmp_path):
    made = case("sandwich_sparse_cell", "arm*C(visit)", out=tmp_path)
    for result in (made, plhpc.load(tmp_path)):
        assert rows(result).std_error[CELL] == pytest.approx(1.148, rel=0.01)
        assert rows(result).p_value[CELL] == pytest.approx(0.50, abs=0.01)
        assert result.wald(CELL).p_value == pytest.approx(rows(result).p_value[CELL])
        [warning] = result.warnings
        assert warning.startswith(f"Too few subjects determine {CELL} for the sandwich")
        [marked] = [line for line in str(result.table()).splitlines() if line.endswith(" F")]
        assert CELL in marked or "1.15" in marked
    plain = rows(case("sandwich_sparse_cell", "arm*C(visit)", small_sample=False))
    assert plain.std_error[CELL] == pytest.approx(0.187, abs=1e-3)
    assert_allclose(rows(made).std_error.drop(CELL), plain.std_error.drop(CELL), rtol=1e-12)


def test_four_subjects_get_the_error_of_lmer_on_two_degrees_of_freedom():
    found = rows(case("sandwich_few_subjects", "arm")).loc["y:Intercept"]
    assert (found.std_error, found.df) == pytest.approx((0.442, 2), abs=1e-3)


def test_intervals_and_p_values_follow_from_the_table_and_t():
    table = liver().estimates.query("kind == 'coefficient'")
    assert_allclose(table.z, table.estimate / table.std_error)
    assert_allclose(table.p_value, 2 * stats.t.sf(abs(table.z), table.df))
    assert_allclose(table.ci_high, table.estimate + stats.t.ppf(0.975, table.df) * table.std_error)


def test_without_small_sample_the_reference_is_the_normal():
    result = liver(small_sample=False)
    table, test = result.estimates.dropna(), result.wald(term="male")
    assert_allclose(table.p_value, 2 * stats.norm.sf(abs(table.z)))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 3))
    assert_allclose(result.covariance, liver().covariance)
    assert test.statistic == pytest.approx(liver().wald(term="male").statistic)


def test_a_joint_test_of_two_equal_arms_is_hotellings():
    frame = null_trial(24, 12, "uvw")
    test = gaussian(frame, "uvw", "x").wald(term="x")
    means = frame.groupby(["x", "id"])[list("uvw")].mean()
    gap = means.loc[1].mean() - means.loc[0].mean()
    squared = 6 * gap @ np.linalg.solve((means.loc[0].cov() + means.loc[1].cov()) / 2, gap)
    assert (test.df, test.denominator_df) == pytest.approx((3, 20))
    assert test.p_value == pytest.approx(stats.f.sf(squared * 20 / (3 * 22), 3, 20), rel=1e-4)


def test_more_restrictions_than_the_subjects_support_give_no_test():
    test = gaussian(null_trial(200, 13, "abcdefghijklmnopq"), "abcdefghijklmnopq").wald(term="x")
    assert np.isnan(test.p_value)
    assert "too few subjects" in test.remark


@pytest.mark.parametrize("rare_reference", [False, True])
def test_the_covariance_with_one_carrier_is_that_of_the_full_likelihood(rare_reference):
    frame = null_trial(300, 1, "uvw").assign(x=lambda f: 1 - f.x if rare_reference else f.x)
    pairs, full = (gaussian(frame, "uvw", method=method) for method in ("pairwise", "full"))
    assert np.linalg.eigvalsh(pairs.covariance)[0] > -1e-12
    assert pairs.wald(term="x").p_value == pytest.approx(full.wald(term="x").p_value, rel=0.05)
    for weights in ({"u:Intercept": 1}, {"u:Intercept": 1, "u:x": 1}, {"u:x": 1, "v:x": -1}):
        ours, theirs = (r.linear_combination(weights).frame.std_error[0] for r in (pairs, full))
        assert ours == pytest.approx(theirs, rel=0.06)


@pytest.mark.parametrize(
    "keys",
    [
        {"partitions": 3},
        {"partitions": 3, "combine": "pooled"},
        {"covariance": "bootstrap", "resamples": 20},
    ],
)
def test_every_estimator_keeps_the_variance_of_three_carriers(keys):
    frame = null_trial(90, 3, seed=2)
    frame.loc[frame.x == 1, "y"] -= frame.groupby("id").y.transform("mean")  # They happen to agree.
    found = rows(gaussian(frame, **keys)).std_error["y:x"]
    assert found == pytest.approx(rows(gaussian(frame, method="full")).std_error["y:x"], rel=0.1)


@pytest.mark.parametrize("convention", ["", "r", "sas"])
def test_a_small_reference_level_costs_only_its_own_means_their_df(convention, tmp_path):
    frame = null_trial(414, 14)
    frame["site"] = np.where(frame.x == 1, "a", np.where(frame.id % 2, "b", "c"))
    frame["y"] = np.digitize(frame.y, [-0.5, 0.5])
    outcomes = {"y": "ordinal" if convention else "gaussian"}
    models = [
        plhpc.Mixed(outcomes, fixed=fixed, convention=convention or "r")
        for fixed in ("site", 'C(site, ref = "c")', *["0 + site"] * (not convention))
    ]
    fit_quietly(models[0], frame, out=tmp_path)
    for result in (plhpc.load(tmp_path), *(fit_quietly(model, frame) for model in models[1:])):
        means = result.means("site").frame.groupby("site").df
        assert_allclose(means.min()[["b", "c"]], 199, rtol=0.1)
        assert means.max()["a"] == pytest.approx(13, abs=3)
        predicted = result.predict(pd.DataFrame({"site": ["b"]}), averaged=True)
        assert_allclose(predicted.ci_high, result.means("site").frame.query("site == 'b'").ci_high)
        compared = result.differences("site", reference="b").frame
        assert compared.df[compared.site == "c"].between(190, 412).all()


def test_a_trend_that_rests_on_one_large_herd_keeps_its_variance():
    frame, rng = null_trial(40, 1), np.random.default_rng(0)
    frame["size"] = np.where(frame.x, 20_000, 10)
    frame["y"] = rng.binomial(frame["size"], rng.uniform(0.2, 0.8, 40)[frame.id])
    model = plhpc.Mixed({"y": {"family": "binomial", "trials": "size"}}, fixed="t")
    # Nearly all the information is that herd's: n p (1 - p) times the sum of squares of t.
    share = frame.y[frame.x == 1].mean() / 20_000
    expected = (20_000 * share * (1 - share) * 5) ** -0.5
    assert rows(fit_quietly(model, frame)).std_error["y:t"] == pytest.approx(expected, rel=0.02)


def test_pairs_of_visits_borrow_the_design_effect_of_the_other_subjects():
    model = plhpc.PoissonPairs("y", fixed="x")
    truth = {"y:Intercept": 1.5, "y:x": 0, "theta(y)": 1.0}
    population = {"subjects": 400, "occasions": 6}
    population["covariates"] = {"x": {"distribution": "bernoulli", "balanced": True}}
    frame = plhpc.simulate({"population": population, "model": model, "truth": truth})
    half = rows(fit_quietly(model, frame)).std_error["y:x"]
    totals = frame.groupby("id").y.sum()
    typical = (totals - totals.mean()).abs().idxmin()
    one = rows(fit_quietly(model, frame.assign(x=1 * (frame.id == typical)))).std_error["y:x"]
    assert one == pytest.approx(half * np.sqrt((1 + 1 / 399) / (2 / 200)), rel=0.15)


def test_a_full_fit_warns_when_a_random_slope_is_missing():
    frame = null_trial(300, 150)
    assert gaussian(frame, method="full").warnings == ()
    frame["y"] += np.random.default_rng(1).normal(size=300)[frame.id] * (frame.t - 1.5)
    [warning] = inference_cautions(record_of(gaussian(frame, method="full")))
    assert warning.startswith("The sandwich standard errors are far from the model-based ones")
    assert "y:t (1." in warning


def test_a_correlation_is_tested_on_the_scale_of_its_interval():
    result = gaussian(null_trial(30, 15, "uv"), "uv")
    row = rows(result).loc["cor(u,v)"]
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.z), row.df))
    limits = result.table("cor(u,v)", level=1 - row.p_value).frame[["ci_low", "ci_high"]]
    assert limits.abs().min(axis=None) < 1e-9
    assert result.wald("cor(u,v)").p_value == pytest.approx(row.p_value)
    assert result.wald("cor(u,v)", value=row.ci_high).p_value == pytest.approx(0.05)


@pytest.mark.parametrize(("sd", "seed"), [(0.15, 0), (0.15, 1), (0.45, 0), (1.0, 0)])
def test_the_interval_of_a_standard_deviation_follows_the_exact_one_down_to_zero(sd, seed):
    frame = null_trial(100, 50, seed=seed, sd=sd)
    found = rows(gaussian(frame, fixed="1", method="full")).loc["sd(y)"]
    # Williams's interval, from the mean squares between and within subjects.
    between, within = 4 * frame.groupby("id").y.mean().var(), frame.groupby("id").y.var().mean()
    quantiles = np.array([0.975, 0.025])
    excess = between - within * stats.f.ppf(quantiles, 99, 300)
    expected = np.sqrt(np.maximum(99 * excess / stats.chi2.ppf(quantiles, 99) / 4, 0))
    assert (found.ci_low == 0) == (expected[0] == 0) == (sd == 0.15)
    assert_allclose([found.ci_low, found.ci_high], expected, atol=0.04)


def test_a_sweep_reports_what_the_fit_of_its_replicate_does():
    x = {"distribution": "bernoulli", "p": 0.05, "balanced": True}
    study = {
        "replicates": 1,
        "population": {"subjects": 40, "occasions": 3, "covariates": {"x": x}},
        "model": plhpc.Mixed({"y": "gaussian"}, fixed="x"),
        "truth": {"y:Intercept": 0, "y:x": 0, "sigma(y)": 1, "sd(y)": 0.7},
    }
    fitted = fit_quietly(study["model"], plhpc.simulate(study))
    columns = ["std_error", "ci_low", "ci_high", "df"]
    assert record_of(fitted).spec.reference.few[1]
    assert_allclose(plhpc.sweep(study).estimates[columns], fitted.estimates[columns])
