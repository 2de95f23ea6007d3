"""The choice of a window by the determinant of the covariance."""

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc import FitError, PlhpcWarning
from plhpc.fitting.selection import Selection
from tests.models.maop.twin import diaries

WINDOWS = [3, 5, 8, 20]


@pytest.fixture(scope="module")
def frame():
    return diaries(60, 20, sd=0.6, gammas=(0.2, 0.2))


def fit(frame, window, **keys):
    spec = plhpc.Maop("y", fixed="dose", window=window)
    return plhpc.fit(spec, frame, subject="id", time="t", **keys)


@pytest.mark.parametrize("keys", [{}, {"partitions": 4, "combine": "pooled"}])
def test_the_fit_is_that_of_the_window_with_the_smallest_determinant(frame, keys):
    each = [fit(frame, window, **keys) for window in WINDOWS]
    sizes = [np.linalg.slogdet(result.covariance.iloc[:5, :5]).logabsdet for result in each]
    best, chosen = int(np.argmin(sizes)), fit(frame, WINDOWS, **keys)
    assert best < len(WINDOWS) - 1, "the widest is also what a choice that did nothing would fit"
    pd.testing.assert_frame_equal(chosen.estimates, each[best].estimates)
    said = " ".join(str(chosen).split())
    assert f"visits at most {WINDOWS[best]} apart" in said
    assert all(f"{s:.2f} for window = {w}" in said for s, w in zip(sizes, WINDOWS, strict=True))


def test_the_choice_is_stored_and_resumed(frame, tmp_path):
    first = fit(frame, WINDOWS, out=tmp_path)
    pd.testing.assert_frame_equal(first.estimates, fit(frame, WINDOWS).estimates)
    for again in (plhpc.load(tmp_path), fit(frame, WINDOWS, out=tmp_path)):
        pd.testing.assert_frame_equal(again.subfits, first.subfits)
        assert str(again) == str(first)
    assert "log determinant" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_window_that_cannot_be_fitted_is_passed_over_aloud(frame):
    with pytest.warns(PlhpcWarning, match="Passed over window = 0.1: .* holds no pair"):
        chosen = fit(frame, [0.1, 3])
    pd.testing.assert_frame_equal(chosen.estimates, fit(frame, 3).estimates)


def test_too_few_subjects_for_a_determinant_are_refused(frame):
    with pytest.raises(FitError, match="5 subjects leave the covariance of 5 parameters singular"):
        fit(frame[frame.id < 5], WINDOWS)


def test_a_candidate_gains_nothing_by_holding_a_parameter_on_the_boundary():
    held = np.array([[0.2, np.nan], [np.nan, np.nan]])
    assert Selection.among({"held": held, "free": np.diag([3.0, 1.0])}).label == "free"
    assert Selection.among({"loose": 2 * held, "tight": held}).label == "tight"
