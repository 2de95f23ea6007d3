"""Data that cannot be fitted, and must be told the true reason."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc import FitError, InputError, Mixed

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def case(name):
    return pd.read_csv(Path(__file__).parent / "cases" / f"{name}.csv")


def test_a_state_that_never_changes_back_has_no_exact_fit():
    with pytest.raises(FitError, match="separation"):
        plhpc.fit(
            Mixed({"y": "binary"}, fixed="t"), case("absorbing_fixed_quadrature"), subject="id"
        )


@pytest.mark.parametrize(
    ("others", "keys", "verdict"),
    [
        ((), {}, "for y are artefacts of quadrature = 10"),
        (("a", "b"), {}, "for y are artefacts of quadrature = 10"),
        ((), {"partitions": 2, "combine": "pooled"}, "for y may be artefacts"),
    ],
)
def test_fixed_quadrature_does_not_hide_separation(others, keys, verdict):
    frame, rng = case("absorbing_fixed_quadrature"), np.random.default_rng(0)
    for name in others:
        frame[name] = rng.normal(size=len(frame)) + rng.normal(size=frame.id.max() + 1)[frame.id]
    model = Mixed(dict.fromkeys(others, "gaussian") | {"y": "binary"}, fixed="t")
    warnings = " ".join(plhpc.fit(model, frame, subject="id", quadrature=10, **keys).warnings)
    assert "The exact fit failed" in warnings
    assert verdict in warnings
    assert "separation" in warnings


def test_a_variance_that_differs_by_arm_is_refused_by_that_name():
    model = Mixed({"y": "gaussian"}, fixed="trt", random="0 + C(trt)")
    with pytest.raises(InputError, match="a variance that differs by arm"):
        plhpc.fit(model, case("variance_by_arm"), subject="id")


def test_an_outcome_measured_once_does_not_blame_the_subject_column():
    model = Mixed({"y": "gaussian", "final": {"family": "ordinal", "fixed": "1"}}, fixed="t")
    result = plhpc.fit(model, case("outcome_measured_once"), subject="id")
    assert "cor(y,final)" in set(result.estimates.parameter)
