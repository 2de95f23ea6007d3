"""Marginal means equal plain averages of predictions, and bad requests say what is wrong."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc.result.marginal import averaging
from tests.result.fits import JOBS, fit_quietly, trial


@cache
def joint():
    outcomes = {"albumin": "gaussian", "hepato": "binary", "edema": "ordinal"}
    model = plhpc.Mixed(outcomes, fixed="arm * period + decade")
    return fit_quietly(model, trial())


def gaussian(fixed, frame=None, **keys):
    model = plhpc.Mixed({"albumin": "gaussian"}, fixed=fixed)
    return fit_quietly(model, trial() if frame is None else frame, **keys)


def standardised(fit, outcome, rows, weights=None, **settings):
    """The slow twin: set the columns in every row, predict, and average."""
    found = fit.predict(rows.assign(**settings), outcomes=outcome, averaged=True)
    return np.average(found.estimate.to_numpy().reshape(len(rows), -1), axis=0, weights=weights)


@pytest.mark.parametrize("weights", ["observed", "subjects"])
def test_probabilities_are_averaged_over_the_rows_and_the_random_effects(weights):
    rows = trial().dropna(subset="edema")
    shares = 1 / rows.groupby("id").id.transform("size") if weights == "subjects" else None
    table = joint().means("arm", at={"period": 2}, outcomes="edema", weights=weights).frame
    expected = standardised(joint(), "edema", rows, shares, arm="drug", period=2)
    np.testing.assert_allclose(table.query("arm == 'drug'").estimate, expected, rtol=1e-9)


def test_with_nothing_left_to_average_over_a_mean_is_a_prediction():
    at = {"arm": "drug", "period": 1, "decade": 5.0}
    ours = joint().means(at=at, outcomes="edema").frame
    theirs = joint().predict(at, outcomes="edema", averaged=True)
    figures = ["estimate", "std_error", "ci_low", "ci_high"]
    np.testing.assert_allclose(ours[figures], theirs[figures], rtol=1e-6)


def test_a_risk_difference_has_the_spread_of_its_draws():
    fit, rows = joint(), trial().dropna(subset="hepato")
    table = fit.differences("arm", at={"period": 2}, outcomes="hepato").frame
    own = fit.estimates.query("outcome == 'hepato' and kind != 'cov' and kind != 'cor'")
    covariance = fit.covariance_of(list(own.parameter)).to_numpy()
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def difference(values):
        intercept, arm, period, decade, both, sd = values
        base = intercept + 2 * period + decade * rows.decade.to_numpy()[:, None] + sd * nodes
        gap = 1 / (1 + np.exp(-base - arm - 2 * both)) - 1 / (1 + np.exp(-base))
        return gap.mean(axis=0) @ weights / weights.sum()

    values = own.estimate.to_numpy()
    slopes = np.array([difference(values + h) - difference(values - h) for h in 1e-5 * np.eye(6)])
    assert table.estimate[0] == pytest.approx(difference(values), abs=1e-6)
    assert table.std_error[0] == pytest.approx(
        np.sqrt(slopes @ covariance @ slopes) / 2e-5, rel=1e-4
    )


def test_a_large_population_keeps_its_means_and_nearly_its_errors(monkeypatch):
    whole = joint().means("arm", outcomes="hepato").frame
    monkeypatch.setattr(averaging, "_ROWS_AT_ONCE", 170)
    monkeypatch.setattr(averaging, "_PATTERNS_FOR_SLOPES", 200)
    pieces = joint().means("arm", outcomes="hepato").frame
    np.testing.assert_allclose(pieces.estimate, whole.estimate, rtol=1e-10)
    np.testing.assert_allclose(pieces.std_error, whole.std_error, rtol=0.01)


@pytest.mark.parametrize(
    "fixed",
    [
        "arm * poly(period, degree = 2) + ns(age, df = 3) * arm",
        "0 + arm:C(period) + scale(age):arm",
        "arm * log(period + 1) + I(age > 50) * arm + sex",
        "period + period:arm + I(age * period) + center(age)",
        "arm + sqrt(2 * period) + I(period^2) + C(stage > 2)",
    ],
)
def test_covariates_are_recovered_from_any_design(fixed):
    fit = gaussian(fixed, partitions=2, combine="pooled")
    table = fit.means(["arm", "period"]).frame
    assert table.period.tolist() == [0, 1, 2] * 2
    expected = [
        standardised(fit, "albumin", trial(), arm=r.arm, period=r.period)[0]
        for r in table.itertuples()
    ]
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-9)


def test_a_derived_column_follows_the_column_that_is_set():
    fit = gaussian("arm + year + late", derive={"late": "pmax(year - 4, 0) * decade"}, time="year")
    with pytest.raises(plhpc.InputError, match='averaged over "decade"'):
        fit.means(at={"year": 6})
    ours = fit.means(at={"year": 6, "decade": 5}).frame.estimate
    np.testing.assert_allclose(ours, standardised(fit, "albumin", trial(), year=6, decade=5))


def test_levels_keep_their_types_and_the_table_its_own_names():
    table = joint().means(["arm", "period"]).frame
    assert table.period.dtype.kind == "i"
    assert table.groupby("outcome")["level"].unique().map(list).to_dict() == {
        "albumin": [None],
        "edema": [0, 0.5, 1],
        "hepato": [1],
    }
    clash = gaussian("level", trial().assign(level=lambda rows: rows.arm))
    assert clash.means("level").frame.level_.tolist() == ["control", "drug"]


def test_a_difference_that_the_model_fixes_at_zero_is_no_test():
    table = gaussian("period + period:arm").differences("arm", by="period", adjust="holm")
    assert table.frame.estimate[0] == 0
    assert table.frame.p_adjusted.isna().tolist() == [True, False, False]
    assert "Adjusted for 2 tests" in str(table)


def test_differences_use_the_degrees_of_freedom_of_the_estimates():
    fit = gaussian("arm + year", trial().query("id <= 16"))
    ours = fit.differences("arm").frame.iloc[0]
    theirs = fit.estimates.query("term == 'arm[T.drug]'").iloc[0]
    figures = ["estimate", "std_error", "p_value", "ci_low", "ci_high", "df"]
    assert ours[figures].tolist() == pytest.approx(theirs[figures].tolist())
    assert fit.anova("arm").frame.p_value[0] == pytest.approx(theirs.p_value)
    reverse = fit.differences("arm", reference="drug").frame.iloc[0]
    assert (reverse.arm, reverse.versus, reverse.estimate) == ("control", "drug", -ours.estimate)


def test_type_iii_tests_do_not_depend_on_the_coding():
    plain = gaussian("arm * C(period) + arm * year").anova().frame
    recoded = gaussian('C(arm, ref = "drug") * (C(period, ref = 2) + I(year - 3))').anova().frame
    np.testing.assert_allclose(recoded.statistic, plain.statistic, rtol=1e-5)
    cell_means = gaussian("0 + arm + year").anova().frame
    np.testing.assert_allclose(
        cell_means.statistic, gaussian("arm + year").anova().frame.statistic, rtol=1e-5
    )


def test_a_term_with_varying_thresholds_is_tested_at_each():
    outcome = {"edema": {"family": "ordinal", "thresholds": "male"}}
    fit = fit_quietly(plhpc.Mixed(outcome, fixed="year + male", convention="sas"), trial())
    row = fit.anova("male").frame.iloc[0]
    assert (row.df, row.statistic) == (2, pytest.approx(fit.wald(term="male").statistic))
    slope = fit.differences("year", at={"year": [0, 1]}, scale="link").frame.estimate[0]
    assert slope == pytest.approx(fit.estimates.query("term == 'year'").estimate.item())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.means("arms"), 'Did you mean "arm"'),
        (lambda fit: fit.means("decade"), "has 3.. values.*Choose some"),
        (lambda fit: fit.means(at={"arm": "placebo"}), "it holds control, drug"),
        (lambda fit: fit.means(at={"decade": "old"}), "it holds numbers"),
        (lambda fit: fit.means(at={"decade": []}), "should not be empty"),
        (lambda fit: fit.means(outcomes="edma"), 'Did you mean "edema"'),
        (lambda fit: fit.means(scale="logit"), "'response' or 'link'"),
        (lambda fit: fit.means(level=95), "level"),
        (lambda fit: fit.differences("arm", by="arm"), "leave it out of by"),
        (lambda fit: fit.differences("arm", at={"arm": "drug"}), "needs two values"),
        (lambda fit: fit.differences("period", reference=7), "not among 0, 1, 2"),
        (lambda fit: fit.differences("arm", adjust="tukey"), "'holm', 'fdr' or 'max'"),
        (lambda fit: fit.differences("arm", scale="link", ratio=True), "no odds or rate ratio"),
        (lambda fit: fit.anova("week"), 'no term "week"'),
        (lambda fit: fit.anova(fit), "ratio_test"),
    ],
)
def test_a_bad_request_names_its_fault(call, message):
    with pytest.raises(plhpc.InputError, match=message):
        call(joint())


@pytest.mark.parametrize(
    ("model", "outcome"),
    [(plhpc.Maop, "edema"), (plhpc.Bahadur, "hepato"), (plhpc.PoissonPairs, "count")],
)
def test_models_of_visit_pairs_have_means_too(model, outcome):
    rows = trial().dropna(subset=outcome).assign(visit=lambda f: f.groupby("id").cumcount())
    rows = rows.query("visit < 3")
    fit = fit_quietly(model(outcome, fixed="arm + decade"), rows, time="visit")
    ours = fit.means("arm").frame.query("arm == 'drug'").estimate
    np.testing.assert_allclose(ours, standardised(fit, outcome, rows, arm="drug")[-len(ours) :])
    assert fit.anova("arm").frame.statistic[0] == pytest.approx(fit.wald(term="arm").statistic)


JOB = """
data = "{data}"
subject = "id"
anova = true
[model]
fixed = "trt * year"
outcomes = {{ logbili = "gaussian" }}
[[means]]
by = "trt"
at = {{ year = [0, 2] }}
[[differences]]
between = "trt"
{more}
"""


def write_job(folder, more=""):
    path = folder / "job.toml"
    path.write_text(JOB.format(data=(JOBS / "data" / "pbcseq.csv").as_posix(), more=more))
    return path


@pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")
def test_a_job_writes_its_tables_and_drops_those_no_longer_asked_for(tmp_path):
    out = tmp_path / "run"
    plhpc.run(write_job(tmp_path, '[[differences]]\nbetween = "trt"\nat = { year = 5 }'), out=out)
    loaded = plhpc.load(out)
    expected = loaded.differences("trt", at={"year": 5}).frame.estimate
    assert pd.read_csv(out / "differences_2.csv").estimate.item() == pytest.approx(expected.item())
    for title in ("Marginal means", "Differences of marginal means", "Type III tests"):
        assert title in str(loaded)
        assert title in (out / "report.html").read_text()
    again = plhpc.run(write_job(tmp_path, "ratio = true\nat = { year = -30 }"), out=out)
    assert not list(out.glob("differences*"))
    assert any("not positive" in warning for warning in again.warnings)


def test_a_job_is_refused_before_the_fit_for_a_table_that_cannot_be_made(tmp_path):
    with pytest.raises(plhpc.InputError, match=r'differences: "year" has 1,0.. values'):
        plhpc.run(write_job(tmp_path, 'by = "year"'), out=tmp_path / "run")
    assert not (tmp_path / "run" / "study.json").exists()


def test_binomial_totals_have_probabilities_and_an_event_only_tests():
    rows = trial().assign(
        size=lambda f: 3 + f.id % 4,
        hits=lambda f: f["count"].clip(upper=3),
        years=lambda f: f.futime / 365.25,
        died=lambda f: (f.status == 2).astype(int),
    )
    totals = plhpc.Mixed({"hits": {"family": "binomial", "trials": "size"}}, fixed="arm + period")
    fit = fit_quietly(totals, rows)
    row = fit.means(at={"arm": "drug", "period": 1}).frame.iloc[0]
    expected = fit.predict({"arm": "drug", "period": 1}, averaged=True).iloc[0]
    assert [row.estimate, row.ci_high] == pytest.approx([expected.estimate, expected.ci_high])
    assert "probability of a success" in str(fit.means("arm"))

    def model(fixed):
        event = {"family": "event", "status": "died", "fixed": fixed}
        return plhpc.Mixed({"albumin": "gaussian", "years": event}, fixed="arm + year")

    smaller, larger = (fit_quietly(model(fixed), rows, method="full") for fixed in ("1", "arm"))
    assert "years is left out" in str(larger.differences("arm"))
    with pytest.raises(plhpc.InputError, match="time to an event"):
        larger.means(outcomes="years")
    wald = larger.anova("arm", outcomes="years").frame.statistic[0]
    for test in (plhpc.ratio_test(smaller, larger), plhpc.score_test(smaller, model("arm"))):
        assert test.statistic == pytest.approx(wald, abs=0.01)
