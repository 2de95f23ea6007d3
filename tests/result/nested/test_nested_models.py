"""Ratio and score tests, against R (references/nested_models.R) and against plain algebra."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plhpc
from tests.result.fits import JOBS, fit_quietly, trial

REFERENCE = pd.read_csv(
    Path(__file__).parents[2] / "references" / "nested_models.csv", index_col="case"
)
FAMILIES = {"hepato": "binary", "edema": "ordinal", "count": "poisson"}
MARKERS = "logbili albumin protime"


def model(outcomes, fixed, random="1"):
    families = {name: FAMILIES.get(name, "gaussian") for name in outcomes.split()}
    return plhpc.Mixed(families, fixed=fixed, random=random)


@cache
def fitted(outcomes, fixed, random="1", **keys):
    frame = trial().assign(site=lambda rows: rows.id % 40)
    return fit_quietly(model(outcomes, fixed, random), frame, **keys)


@pytest.mark.parametrize(
    ("case", "outcomes", "fixed", "random"),
    [
        ("terms", "albumin", "year * trt + male", "1"),
        ("spline", "albumin", "ns(year, df = 3)", "1"),
        ("slope", "albumin", "year", "1 + year"),
        ("binary", "hepato", "year + trt + male", "1"),
        ("joint", "logbili albumin", "year + male", "1"),
    ],
)
def test_a_true_likelihood_gives_the_figures_of_r(case, outcomes, fixed, random):
    larger, expected = fitted(outcomes, fixed, random, method="full"), REFERENCE.loc[case]
    test = plhpc.ratio_test(fitted(outcomes, "year", method="full"), larger)
    assert (test.statistic, test.df) == (pytest.approx(expected.statistic, abs=1e-3), expected.df)
    assert test.p_value == pytest.approx(expected.p_value, rel=1e-3, abs=0)
    figures = [larger.loglik, larger.aic, larger.bic]
    assert figures == pytest.approx(expected[["loglik", "aic", "bic"]].tolist(), abs=2e-3)
    assert ("conservative" in test.remark) == (case == "slope")


@pytest.mark.parametrize("keys", [{}, {"partitions": 2, "combine": "average", "stratify": False}])
def test_a_pairwise_ratio_follows_the_eigenvalues_of_j_and_k(keys):
    keys = {"small_sample": False, **keys}
    smaller, larger = (fitted(MARKERS, fixed, **keys) for fixed in ("year", "year + trt"))
    inverse = np.linalg.inv(larger.J)
    tested = np.ix_(*[larger.J.index.get_level_values("parameter").str.endswith(":trt")] * 2)
    sandwich = inverse @ larger.K.to_numpy() @ inverse
    weights = np.linalg.eigvals(sandwich[tested] @ np.linalg.inv(inverse[tested])).real
    gain = 2 * (larger.subfits.loglik.sum() - smaller.subfits.loglik.sum())
    draws = np.random.default_rng(1).chisquare(1, (200_000, len(weights))) @ weights
    test = plhpc.ratio_test(smaller, larger)
    assert test.statistic == pytest.approx(test.df * gain / weights.sum())
    assert test.p_value == pytest.approx((draws > gain).mean(), abs=0.004)


def test_pooled_partitions_give_the_tests_of_the_whole():
    def p_values(**keys):
        smaller, larger = (
            fitted(MARKERS, f, cluster_by="site", **keys) for f in ("year", "year + trt")
        )
        score = plhpc.score_test(smaller, model(MARKERS, "year + trt"))
        return [plhpc.ratio_test(smaller, larger).p_value, score.p_value]

    assert p_values(partitions=3, combine="pooled") == pytest.approx(p_values(), rel=1e-3)


def test_the_score_is_that_of_the_gaussian_likelihood():
    fit, rows = fitted("albumin", "year", small_sample=False), trial()
    values = fit.estimates.estimate.to_numpy()

    def logliks(theta):
        intercept, slope, sigma, sd, male = theta
        residuals = (rows.albumin - intercept - slope * rows.year - male * rows.male).groupby(
            rows.id
        )
        count, total = residuals.size(), residuals.sum()
        wide = sigma**2 + count * sd**2
        squares = (residuals.var(ddof=0) * count / sigma**2) + total**2 / count / wide
        return -(squares + (count - 1) * np.log(sigma**2) + np.log(wide)).to_numpy() / 2

    def scores(theta):
        return np.array([logliks(theta + h) - logliks(theta - h) for h in steps]).T / 2e-4

    null, steps = np.append(values, 0), 1e-4 * np.eye(5)
    information = (
        np.array([(scores(null - h) - scores(null + h)).sum(axis=0) for h in steps]) / 2e-4
    )
    one_step = scores(null) @ np.linalg.inv(information)[4]
    larger = model("albumin", "year + male")
    robust = one_step.sum() ** 2 / (one_step.var() * len(one_step))
    assert plhpc.score_test(fit, larger).statistic == pytest.approx(robust, rel=1e-3)
    usual = plhpc.score_test(fitted("albumin", "year", method="full", small_sample=False), larger)
    assert usual.statistic == pytest.approx(
        one_step.sum() ** 2 / np.linalg.inv(information)[4, 4], rel=1e-3
    )
    assert usual.p_value == pytest.approx(stats.chi2.sf(usual.statistic, 1))


def test_near_the_hypothesis_all_three_tests_agree():
    outcomes = "edema hepato albumin"
    smaller, larger = (fitted(outcomes, fixed) for fixed in ("year", "year + trt"))
    wald, score = larger.wald(term="trt"), plhpc.score_test(smaller, model(outcomes, "year + trt"))
    assert (score.df, score.statistic) == (3, pytest.approx(wald.statistic, rel=0.1))
    assert plhpc.ratio_test(smaller, larger).p_value == pytest.approx(wald.p_value, abs=0.1)
    assert str(score).startswith("Score test")


def test_a_score_test_warns_of_few_clusters_for_its_restrictions():
    larger = model(MARKERS, "year + trt")
    assert plhpc.score_test(fitted(MARKERS, "year"), larger).remark == ""
    clustered = plhpc.score_test(fitted(MARKERS, "year", cluster_by="site"), larger)
    assert "few clusters this test can reject too often" in clustered.remark


def test_a_recoding_of_the_larger_model_changes_neither_test():
    smaller = fitted(MARKERS, "period", small_sample=False)
    found = [
        [
            plhpc.ratio_test(smaller, fitted(MARKERS, f, small_sample=False)).statistic,
            plhpc.score_test(smaller, model(MARKERS, f)).statistic,
        ]
        for f in ("period + I(period^2)", "C(period)", "0 + C(period)")
    ]
    np.testing.assert_allclose(found[1:], found[:1] * 2, rtol=1e-4)


def test_an_events_log_hazards_absorb_the_constant_of_a_recoding():
    def hazard(fixed):
        event = {"family": "event", "status": "died", "fixed": fixed, "knots": [4]}
        return plhpc.Mixed({"years": event})

    rows = trial().assign(years=lambda f: f.futime / 365.25, died=lambda f: 1 * (f.status == 2))
    smaller = fit_quietly(hazard("decade"), rows, method="full")
    found = [
        [
            plhpc.ratio_test(smaller, fit_quietly(larger, rows, method="full")).statistic,
            plhpc.score_test(smaller, larger).statistic,
        ]
        for larger in map(hazard, ["decade + I(decade^2)", "poly(decade, 2)"])
    ]
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_proportional_odds_lie_within_varying_thresholds():
    larger = plhpc.Mixed({"edema": {"family": "ordinal", "thresholds": "trt"}}, fixed="year + trt")
    smaller, fit = (
        fitted("edema", "year + trt", method="full"),
        fit_quietly(larger, trial(), method="full"),
    )
    wald = fit.wald(term="trt", equal=True)
    for test in (plhpc.ratio_test(smaller, fit), plhpc.score_test(smaller, larger)):
        assert (test.df, test.statistic) == (1, pytest.approx(wald.statistic, rel=0.05))


def test_a_stored_run_reads_its_data_again_or_asks_for_them(tmp_path):
    larger = model("albumin", "year + male")
    expected = plhpc.score_test(fitted("albumin", "year"), larger).statistic
    for name, data in {"file": JOBS / "data" / "pbcseq.csv", "frame": trial()}.items():
        fit_quietly(model("albumin", "year"), data, out=tmp_path / name)
    from_file, from_frame = plhpc.load(tmp_path / "file"), plhpc.load(tmp_path / "frame")
    assert plhpc.score_test(from_file, larger).statistic == pytest.approx(expected)
    assert plhpc.score_test(from_frame, larger, data=trial()).statistic == pytest.approx(expected)
    with pytest.raises(plhpc.InputError, match="Give them as data="):
        plhpc.score_test(from_frame, larger)
    with pytest.raises(plhpc.InputError, match="year has other values"):
        plhpc.score_test(from_frame, larger, data=trial().assign(year=lambda rows: rows.day))


@pytest.mark.parametrize(
    ("smaller", "larger", "message"),
    [
        (("albumin", "year + male"), ("albumin", "year"), "only the first has male"),
        (("albumin", "log(age)"), ("albumin", "age + year"), r"only the first has log\(age\)"),
        (("albumin", "year", "1 + year"), ("albumin", "year + male"), "only the first has sd"),
        (("albumin", "year"), ("albumin", "year + chol"), "rows that they dropped"),
        (("albumin", "year"), ("logbili", "year"), "their outcomes"),
        (("albumin", "year"), ("albumin", "I(2 * year)"), "nothing to test"),
    ],
)
def test_models_that_are_not_nested_are_refused(smaller, larger, message):
    with pytest.raises(plhpc.InputError, match=message):
        plhpc.ratio_test(fitted(*smaller), fitted(*larger))
    with pytest.raises(plhpc.InputError, match=message):
        plhpc.score_test(fitted(*smaller), model(*larger))


def test_what_does_not_apply_says_so():
    probit = plhpc.Mixed({"hepato": {"family": "binary", "link": "probit"}}, fixed="year + trt")
    with pytest.raises(plhpc.InputError, match="the link of hepato"):
        plhpc.score_test(fitted("hepato", "year", method="full"), probit)
    with pytest.raises(plhpc.InputError, match="edge of the range"):
        plhpc.score_test(fitted("albumin", "year"), model("albumin", "year", "1 + year"))
    with pytest.raises(plhpc.InputError, match="For two fits"):
        plhpc.score_test(fitted("albumin", "year"), fitted("albumin", "year + male"))
    with pytest.raises(plhpc.InputError, match="CLIC"):
        _ = fitted(MARKERS, "year").aic
    with pytest.raises(plhpc.InputError, match="pooled"):
        _ = fitted("albumin", "year", partitions=2, combine="average").loglik
