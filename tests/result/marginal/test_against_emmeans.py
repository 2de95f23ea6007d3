"""Means, differences and type III tests agree with emmeans: see references/marginal_means.R."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plhpc
from tests.result.fits import fit_quietly, trial

REFERENCE = pd.read_csv(Path(__file__).parents[2] / "references" / "marginal_means.csv")
MODELS = {
    "gaussian": ("logbili", "gaussian", "arm * C(period) + sex + log(decade)", "1 + year"),
    "spline": ("albumin", "gaussian", "arm * ns(year, df = 2) + sex * decade", "1"),
    "slopes": ("albumin", "gaussian", "arm * year * sex", "1"),
    "binary": ("hepato", "binary", "arm * C(period) + decade", "1"),
    "ordinal": ("edema", "ordinal", "arm * C(period) + sex", "1"),
    "count": ("count", "poisson", "arm * C(period)", "1"),
}
CELLS = ["arm", "period"]


@cache
def fitted(name):
    outcome, family, fixed, random = MODELS[name]
    model = plhpc.Mixed({outcome: family}, fixed=fixed, random=random)
    return fit_quietly(model, trial(), method="full", small_sample=False)


def expected(case):
    return REFERENCE[REFERENCE.case == case]


TABLES = {
    "gaussian equal": lambda fit: fit.means(CELLS, weights="equal"),
    "gaussian differences": lambda fit: fit.differences("arm", by="period"),
    "gaussian periods": lambda fit: fit.differences("period", pairs="all", weights="equal"),
    "spline": lambda fit: fit.means(["arm", "year"], at={"year": [0, 2, 6]}, weights="equal"),
    "binary link": lambda fit: fit.means(CELLS, scale="link"),
    "binary odds ratios": lambda fit: fit.differences("arm", "period", scale="link", ratio=True),
    "ordinal link": lambda fit: fit.means(CELLS, scale="link", weights="equal"),
    "count ratios": lambda fit: fit.differences("arm", "period", ratio=True),
    "gaussian proportional": lambda fit: fit.means(CELLS),
}


@pytest.mark.parametrize("case", TABLES)
def test_estimates_and_errors_agree(case):
    ours, theirs = TABLES[case](fitted(case.split()[0])).frame, expected(case)
    assert np.abs((ours.estimate - theirs.estimate.values) / ours.std_error).max() < 0.01
    np.testing.assert_allclose(ours.std_error, theirs.std_error, rtol=0.01)


def test_mean_counts_are_averaged_over_the_random_intercept():
    ours = fitted("count").means(CELLS).frame
    assert (
        np.abs((ours.estimate - expected("count means").estimate.values) / ours.std_error).max()
        < 0.01
    )


@pytest.mark.parametrize("name", ["gaussian", "slopes", "binary", "ordinal"])
def test_type_iii_tests_agree(name):
    ours, theirs = fitted(name).anova().frame, expected(f"{name} anova")
    ours = ours[ours.term != "log(decade)"]
    assert ours.df.tolist() == theirs.df.tolist()
    np.testing.assert_allclose(ours.statistic**0.5, theirs.estimate**0.5, rtol=0.001, atol=0.01)


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("fdr", "fdr"), ("max", "mvt")])
def test_adjusted_p_values_agree(ours, theirs):
    found = fitted("gaussian").differences("arm", by="period", adjust=ours).frame
    np.testing.assert_allclose(found.p_adjusted, expected(f"gaussian {theirs}").p_value, atol=0.005)
