"""The default model says when its errors are not independent, and keeps quiet when they are."""

import re

import numpy as np
import pandas as pd
import pytest

import plhpc
from tests.models.mixed.visits import paired

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

GAUSSIAN, ORDINAL, MIXED = ["gaussian"] * 2, ["ordinal"] * 2, ["gaussian", "ordinal"]


def fitted(families, frame, residual="independent", time="t", **keys):
    model = plhpc.Mixed(
        dict(zip(["y0", "y1"], families, strict=True)), fixed="t", residual=residual
    )
    return plhpc.fit(model, frame, subject="id", time=time, **keys)


@pytest.mark.parametrize("families", [GAUSSIAN, ORDINAL, MIXED, ["binary", "poisson"]])
def test_shared_residuals_are_named_with_the_error_that_they_cause(families):
    result = fitted(families, paired(families, 4000, 2, cor=0.3, rho=0.5))
    (warning,) = result.warnings
    assert "y0 with y1" in warning
    assert 'residual = "correlated"' in warning
    told = float(re.search(r"cor\(y0,y1\) by roughly ([\d.]+)\.", warning)[1])
    assert told == pytest.approx(result.estimates.estimate.iloc[-1] - 0.3, abs=0.08)


def test_a_negative_rho_is_found_across_partitions_with_gaps():
    frame = paired(MIXED, 600, 4, rho=-0.6)
    frame["y1"] = frame.y1.mask(frame.index % 7 == 0)
    assert any("y0 with y1" in warning for warning in fitted(MIXED, frame, partitions=3).warnings)


def test_a_rho_that_moves_nothing_is_passed_over():
    frame = paired(GAUSSIAN, 100, 60, rho=0.3)
    assert fitted(GAUSSIAN, frame, "correlated").estimates.p_value.iloc[-1] < 1e-10
    assert not fitted(GAUSSIAN, frame).warnings


@pytest.mark.parametrize("families", [GAUSSIAN, ORDINAL, ["binary", "poisson"]])
@pytest.mark.parametrize("design", [{"cor": 0.9, "trend": 2.0}, {"cor": 0.6, "dropout": 1.5}])
def test_neither_floors_and_ceilings_nor_dropout_raise_a_false_alarm(families, design):
    assert not fitted(families, paired(families, 4000, 4, **design)).warnings


def test_a_correlation_of_one_names_shared_residuals():
    frame = paired(GAUSSIAN, 100, 2, cor=0.9, rho=0.9)
    (boundary,) = (w for w in fitted(GAUSSIAN, frame).warnings if "On the boundary" in w)
    assert "cor(y0,y1) = 1" in boundary
    assert 'residual = "correlated"' in boundary


@pytest.mark.parametrize("time", ["t", None])
def test_serial_correlation_has_a_warning_of_its_own(time):
    frame = paired(MIXED, 400, 5, lag=0.4).sample(frac=1, random_state=0)
    (warning,) = fitted(MIXED, frame, time=time).warnings
    assert "serial correlation in y0, y1" in warning
    assert "residual" not in warning


def test_correlated_residuals_leave_only_serial_correlation_to_warn_of():
    frame = paired(GAUSSIAN, 400, 5, rho=0.5, lag=0.4)
    (warning,) = fitted(GAUSSIAN, frame, "correlated").warnings
    assert "serial correlation" in warning


def test_rows_that_share_a_time_are_not_neighbours():
    frame = paired(GAUSSIAN, 1000, 6, trend=0.0)
    assert not fitted(GAUSSIAN, frame.assign(t=frame.t.round()), time=None).warnings


@pytest.mark.parametrize(("visits", "said"), [(2, True), (3, False)])
def test_a_fit_says_when_it_has_too_few_visits_to_check_its_residuals(visits, said):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(300), visits)
    frame = pd.DataFrame({"id": subject, "t": rng.uniform(-2, 2, len(subject))})
    for name in "ab":
        level, slope = rng.normal(size=(2, 300))[:, subject]
        frame[name] = level + slope * frame.t + rng.normal(size=len(subject))
    model = plhpc.Mixed(dict.fromkeys("ab", "gaussian"), fixed="t", random="1 + t")
    warnings = plhpc.fit(model, frame, subject="id").warnings
    assert any("cannot check whether outcomes share" in each for each in warnings) == said
