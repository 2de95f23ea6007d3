"""The correlations of the outcomes themselves, and where a fit shows all three kinds."""

import numpy as np
import pytest
from scipy import special, stats

import plhpc
from tests.models.mixed.studies import study
from tests.models.mixed.visits import paired

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def fitted(outcomes, frame, out=None, **keys):
    named = dict(zip(["y0", "y1"], outcomes, strict=True))
    model = plhpc.Mixed(named, **({"fixed": "t", "residual": "correlated"} | keys))
    return plhpc.fit(model, frame, subject="id", out=out)


def test_two_visits_give_back_the_correlation_of_the_data():
    frame = paired(["gaussian"] * 2, 2000, 2, rho=0.5)
    row = fitted(["gaussian"] * 2, frame).outcome_correlations().frame.iloc[0]
    centred = frame[["y0", "y1"]] - frame.groupby("t")[["y0", "y1"]].transform("mean")
    assert row.estimate == pytest.approx(centred.corr().y0.y1, abs=1e-6)

    a, b = stats.zscore(centred.to_numpy()).T
    influence = (a * b - row.estimate * (a**2 + b**2) / 2).reshape(-1, 2).mean(axis=1)
    assert row.std_error == pytest.approx(stats.sem(influence), rel=0.01)
    assert row.ci_low < row.estimate < row.ci_high


def test_with_slopes_it_changes_over_time():
    frame = study(["gaussian"] * 2, 300, visits=5, slope=1.0)
    result = fitted(["gaussian"] * 2, frame, random="1 + t")
    v, t = result.estimates.set_index("parameter").estimate, 0.8
    variances = [
        v[f"sd({y})"] ** 2
        + 2 * t * v[f"cov({y},{y}:t)"]
        + (t * v[f"sd({y}:t)"]) ** 2
        + v[f"sigma({y})"] ** 2
        for y in ("y0", "y1")
    ]
    covariance = v["cov(y0,y1)"] + t * (v["cov(y0,y1:t)"] + v["cov(y0:t,y1)"])
    covariance += t**2 * v["cov(y0:t,y1:t)"] + v["rho(y0,y1)"] * v["sigma(y0)"] * v["sigma(y1)"]
    table = result.outcome_correlations({"t": t})
    assert table.frame.estimate[0] == pytest.approx(covariance / np.sqrt(np.prod(variances)))
    assert "At t = 0.8." in table.to_text()
    assert "At a typical visit, with t = " in repr(result)


@pytest.mark.parametrize("convention", ["r", "sas"])
def test_latent_errors_keep_the_shape_of_their_link(convention):
    outcomes = [{"family": family, "link": "cloglog"} for family in ("binary", "ordinal")]
    frame = paired(["binary", "ordinal"], 200, 3, rho=0.7)
    result = fitted(outcomes, frame, convention=convention)
    v = result.estimates.set_index("parameter").estimate
    rho = v["rho(y0,y1)"]
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 500_000)
    event = -stats.gumbel_l.ppf(special.ndtr(-scores[:, 0]))
    errors = np.cov(event, stats.gumbel_l.ppf(special.ndtr(scores[:, 1])))
    covariance = errors[0, 1] + v["cov(y0,y1)"] * (1 if convention == "r" else -1)
    variances = errors.diagonal() + v[["sd(y0)", "sd(y1)"]] ** 2
    expected = covariance / np.sqrt(variances.prod())
    assert result.outcome_correlations().frame.estimate[0] == pytest.approx(expected, abs=2e-3)


def test_the_summary_and_the_report_show_all_three(tmp_path):
    result = fitted(["gaussian"] * 2, paired(["gaussian"] * 2, 50, 3), out=tmp_path / "run")
    for text in (repr(result), (tmp_path / "run" / "report.html").read_text()):
        for kind in ("random effects", "residuals", "outcomes"):
            assert f"Correlations of the {kind}" in text
    rho = result.estimates.set_index("parameter").estimate["rho(y0,y1)"]
    assert plhpc.load(tmp_path / "run").residual_correlations().frame.y0[1] == rho


def test_what_a_fit_lacks_is_explained():
    families = ["gaussian", "poisson"]
    result = fitted(families, paired(families, 50, 3), residual="independent")
    with pytest.raises(plhpc.InputError, match='residual = "correlated"'):
        result.residual_correlations()
    with pytest.raises(plhpc.InputError, match="a count has no latent scale"):
        result.outcome_correlations()
