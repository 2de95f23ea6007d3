"""Whole fits with residual = "correlated": references, estimators, simulation and refusals."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import stats

import plhpc
from plhpc import InputError, Mixed
from tests.models.mixed.studies import bound, study
from tests.models.mixed.visits import paired
from tests.references.agreement import assert_agrees
from tests.restricted import restricted

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

MIXED = ["gaussian", "ordinal"]


def model_of(families, **keys):
    outcomes = {f"y{k}": family for k, family in enumerate(families)}
    return Mixed(outcomes, **({"fixed": "t", "residual": "correlated"} | keys))


def estimates(model, frame, **keys):
    return plhpc.fit(model, frame, subject="id", **keys).estimates.set_index("parameter")


def test_two_liver_markers_with_slopes():
    model = Mixed(
        dict.fromkeys(["logbili", "albumin"], "gaussian"),
        fixed="year + male",
        random="1 + year",
        residual="correlated",
    )
    result = plhpc.fit(model, Path(__file__).parents[3] / "jobs/data/pbcseq.csv", subject="id")
    assert_agrees(result, "pbcseq_residual")
    assert result.subfits.loglik[0] == pytest.approx(-2382.0898, abs=1e-3)


def test_two_anxiety_items():
    model = Mixed({"calm": "ordinal", "tense": "ordinal"}, fixed="time", residual="correlated")
    result = plhpc.fit(model, restricted("anxiety.csv"), subject="person")
    assert_agrees(result, "anxiety_residual")
    assert result.subfits.loglik[0] == pytest.approx(-11148.6623, abs=1e-3)


@pytest.mark.parametrize("families", [MIXED, ["binary", "ordinal"], ["poisson", "binary"]])
def test_both_correlations_are_recovered(families):
    found = estimates(model_of(families), paired(families, 1500, 2, cor=0.3, rho=0.5))
    found = found.loc[["cor(y0,y1)", "rho(y0,y1)"]]
    assert_array_less((found.estimate - [0.3, 0.5]).abs(), 2.5 * found.std_error)
    assert_array_less(found.std_error, 0.08)


def test_the_convention_flips_cor_and_leaves_rho():
    frame, names = paired(MIXED, 200, 3, rho=0.5), ["cor(y0,y1)", "rho(y0,y1)"]
    r, sas = (estimates(model_of(MIXED, convention=c), frame).estimate[names] for c in ("r", "sas"))
    assert_allclose(sas, r * [-1, 1], atol=1e-4)


def test_partitions_pooling_and_resampling_agree_with_the_whole():
    frame, model = paired(MIXED, 300, 3, rho=0.5), model_of(MIXED)
    whole = estimates(model, frame)
    pooled = estimates(model, frame, partitions=3, combine="pooled")
    assert_array_less((pooled.estimate - whole.estimate).abs(), 0.01 * whole.std_error)
    assert_allclose(pooled.std_error, whole.std_error, rtol=0.01)
    averaged = estimates(model, frame, partitions=3, combine="average")
    assert_array_less((averaged.estimate - whole.estimate).abs(), 0.5 * whole.std_error)
    resampled = estimates(model, frame, covariance="bootstrap", resamples=25)
    assert resampled.std_error["rho(y0,y1)"] == pytest.approx(
        whole.std_error["rho(y0,y1)"], rel=0.4
    )


def test_simulated_responses_have_the_true_rho():
    families = ["gaussian", "binary"]
    model, sample = bound(model_of(families, fixed="1"), paired(families, 5000, 4))
    truth = {"y0:Intercept": 0, "sigma(y0)": 1, "y1:Intercept": 0, "sd(y0)": 0, "sd(y1)": 0}
    truth |= {"cor(y0,y1)": 0, "rho(y0,y1)": -0.6}
    drawn = model.simulate(truth, sample, np.random.default_rng(0))
    biserial = np.corrcoef(drawn["y0"], drawn["y1"])[0, 1] * 0.5 / stats.norm.pdf(0)
    assert biserial == pytest.approx(-0.6, abs=0.02)
    with pytest.raises(InputError, match=r"rho\(y0,y1\) is impossible"):
        model.simulate(truth | {"rho(y0,y1)": 1.2}, sample, np.random.default_rng(0))


@pytest.mark.parametrize(("third", "method"), [("ordinal", "pairwise"), ("gaussian", "full")])
def test_outcomes_that_never_meet_have_no_rho_and_are_told_so(third, method):
    families = ["gaussian", "gaussian", third]
    frame = study(families, 150, visits=6)
    frame = frame.assign(y1=frame.y1.mask(frame.t > 0), y2=frame.y2.mask(frame.t <= 0))
    with pytest.warns(plhpc.PlhpcWarning, match="have no rho: y1 with y2"):
        result = plhpc.fit(model_of(families), frame, subject="id", method=method)
    rhos = result.estimates.query("kind == 'rho'").parameter
    assert rhos.tolist() == ["rho(y0,y1)", "rho(y0,y2)"]
    assert np.isnan(result.residual_correlations().frame.y1[2])


def meeting_once(seed):
    frame = paired(["gaussian"] * 2, 100, 6, rho=0.5, seed=seed)
    odd = frame.index % 2 == 1
    return frame.assign(y0=frame.y0.mask(odd), y1=frame.y1.where(odd | (frame.index == 0)))


def test_outcomes_that_meet_only_once_are_told_that_this_is_too_few():
    model = model_of(["gaussian"] * 2)
    with pytest.warns(plhpc.PlhpcWarning, match=r"few: rho\(y0,y1\) on 1\."):
        plhpc.fit(model, meeting_once(1), subject="id")
    with pytest.raises(plhpc.FitError, match="together at too few visits"):
        plhpc.fit(model, meeting_once(2), subject="id")


def test_responses_that_always_agree_put_rho_at_its_limit():
    frame = paired(["ordinal"] * 2, 60, 3, cor=1.0, rho=1.0)
    result = plhpc.fit(model_of(["ordinal"] * 2), frame, subject="id")
    assert any("rho(y0,y1) = 0.99" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("families", "model", "fit", "message"),
    [
        (["gaussian"], {}, {}, "only one"),
        (["ordinal"] * 3, {}, {"method": "full"}, 'Use method = "pairwise"'),
        (["ordinal", "binary", "gaussian"], {}, {"anchor": ["y2"]}, "Remove anchor"),
        (MIXED, {}, {"quadrature": 5}, "Remove quadrature = 5"),
        (MIXED, {"random": "1 + t + exposure"}, {}, "6 random effects numerically"),
    ],
)
def test_what_cannot_be_integrated_is_refused_with_a_remedy(families, model, fit, message):
    with pytest.raises(InputError, match=message):
        plhpc.fit(model_of(families, **model), study(families, 30, 5), subject="id", **fit)
