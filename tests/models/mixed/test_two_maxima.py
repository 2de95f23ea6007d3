"""Cohorts in which change within subjects differs from the trend between them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc import Mixed
from plhpc.result.result import record_of
from tests.models.mixed.studies import study

CASES = Path(__file__).parent / "cases"
AGE = Mixed({"y": "gaussian"}, fixed="age")

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def fitted(model, data, **keys):
    result = plhpc.fit(model, CASES / data if isinstance(data, str) else data, subject="id", **keys)
    return result, result.estimates.set_index("parameter").estimate


def warning_of(result):
    return " ".join(warning for warning in result.warnings if "two maxima" in warning)


@pytest.mark.parametrize("keys", [{}, {"partitions": 8, "combine": "pooled"}])
def test_a_gaussian_fit_reaches_the_maximum_that_lmer_finds(keys):
    result, estimates = fitted(AGE, "wrong_maximum_gaussian.csv", method="full", **keys)
    assert estimates[["y:age", "sd(y)", "sigma(y)"]].tolist() == pytest.approx(
        [1.0143, 10.269, 0.5003], rel=1e-4
    )
    assert result.subfits.loglik.sum() == pytest.approx(-331.047, abs=1e-3)
    assert "y:age at 1.014 and at 0.0489" in warning_of(result)
    assert "181.1 lower" in warning_of(result)
    assert "two terms" in warning_of(result)


def test_a_negative_binomial_fit_reaches_the_maximum_that_glmmtmb_finds():
    model = Mixed({"y": "negative-binomial"}, fixed="I(age - 65)")
    result, estimates = fitted(model, "wrong_maximum_negbin.csv")
    assert estimates["y:I(age - 65)"] == pytest.approx(-0.275, abs=1e-3)
    assert estimates["sd(y)"] == pytest.approx(2.73, abs=1e-2)
    assert warning_of(result)


@pytest.mark.parametrize(("method", "slope"), [("pairwise", 1.017), ("full", 1.020)])
def test_every_subfit_of_a_joint_model_reaches_its_higher_maximum(method, slope):
    outcomes = {"y": "gaussian", "w": "gaussian", "v": {"family": "gaussian", "fixed": "1"}}
    _, estimates = fitted(
        Mixed(outcomes, fixed="age"), "pairs_average_two_maxima.csv", method=method
    )
    assert estimates["y:age"] == pytest.approx(slope, abs=1e-3)


def test_a_random_slope_does_not_lead_to_the_lower_maximum():
    model = Mixed({"y": "gaussian"}, fixed="age", random="1 + age")
    result, _ = fitted(model, "wrong_maximum_gaussian.csv")
    assert result.subfits.loglik.sum() >= -331.047  # that of the model without the slope


def test_every_resample_reaches_the_higher_maximum():
    result, _ = fitted(AGE, "wrong_maximum_gaussian.csv", covariance="bootstrap", resamples=30)
    assert result.estimates.std_error[1] == pytest.approx(0.0188, rel=0.35)


def cohort(within, seed=0):
    rng = np.random.default_rng(seed)
    subject, years = np.repeat(np.arange(80), 6), np.tile(np.arange(6.0), 80)
    frame = pd.DataFrame({"id": subject, "years": years})
    frame["entry"] = rng.uniform(50, 80, 80)[subject]
    frame["age"] = frame.entry + years
    frame["y"] = within * (years - 2.5) + rng.normal(0, 0.4, 80)[subject] + rng.normal(size=480)
    return frame


def profile(frame):
    """The log-likelihood, up to a constant, and the slope, over a grid of sd / sigma."""
    table = np.column_stack([np.ones(len(frame)), frame.age, frame.y])
    means = pd.DataFrame(table).groupby(frame.id).transform("mean").to_numpy()
    for ratio in np.geomspace(1e-3, 100, 2000):
        inflation = 1 + 6 * ratio**2
        whitened = table - (1 - inflation**-0.5) * means
        beta, (squares,), *_ = np.linalg.lstsq(whitened[:, :2], whitened[:, 2])
        yield -240 * np.log(squares) - 40 * np.log(inflation), beta[1]


@pytest.mark.parametrize(("within", "maxima"), [(0.2, 1), (0.65, 2), (1.0, 2)])
def test_the_fit_is_at_the_top_of_the_profile_and_warns_only_of_real_maxima(within, maxima):
    heights, slopes = np.array(list(profile(cohort(within)))).T
    rising = np.append(True, np.diff(heights) > 0)
    assert (rising[:-1] & ~rising[1:]).sum() == maxima
    result, estimates = fitted(AGE, cohort(within))
    assert estimates["y:age"] == pytest.approx(slopes[heights.argmax()], abs=1e-3)
    assert bool(warning_of(result)) == (maxima == 2)


@pytest.mark.parametrize(("family", "cuts"), [("binary", [0]), ("ordinal", [-1.5, 0, 1.5])])
def test_levels_of_a_latent_outcome_reach_its_slope_within_subjects(family, cuts):
    frame = cohort(1.2)
    frame["y"] = np.digitize(frame.y, cuts)
    _, estimates = fitted(Mixed({"y": {"family": family, "link": "probit"}}, fixed="age"), frame)
    assert estimates["y:age"] == pytest.approx(1.2, abs=0.25)


def test_the_suggested_terms_leave_one_maximum():
    frame = cohort(1.0)
    result, estimates = fitted(Mixed({"y": "gaussian"}, fixed="entry + years"), frame)
    for term in ("entry", "years"):  # the design is balanced, so least squares is exact
        assert estimates[f"y:{term}"] == pytest.approx(np.polyfit(frame[term], frame.y, 1)[0])
    assert not warning_of(result)


def test_a_true_model_needs_no_second_start():
    families = ["gaussian", "ordinal", "binary", "poisson", "negative-binomial"]
    model = Mixed({f"y{k}": family for k, family in enumerate(families)}, fixed="t + x")
    result, _ = fitted(model, study(families, 100, 4))
    assert record_of(result).spec.layout.facts["rivals"] == {}
