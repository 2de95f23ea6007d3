"""The report of a fit with an event."""

import pytest
from click.testing import CliRunner

import plhpc
from plhpc.cli import main
from tests.models.mixed.normal_scores.studies import EVENT, ONCE, followed

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

MODEL = plhpc.Mixed({"y0": "gaussian", "weight": ONCE["weight"], "end": EVENT}, fixed="t")


def test_it_has_kaplan_meier_and_accuracy_which_folds_cross_validate(tmp_path):
    result = plhpc.fit(MODEL, followed(subjects=100), subject="id", time="t", out=tmp_path)
    text = (tmp_path / "report.html").read_text()
    for words in ("Kaplan-Meier", "By thirds", "Associations with end", "AUC", "flatters"):
        assert words in text
    assert CliRunner().invoke(main, ["report", str(tmp_path), "--folds", "2"]).exit_code == 0
    text = (tmp_path / "report.html").read_text()
    assert "Cross-validated in 2 folds" in text
    assert f"{result.accuracy(folds=2).frame.brier.dropna().iloc[-1]:.3f}" in text


def test_without_times_of_visits_it_says_why_there_is_no_accuracy(tmp_path):
    plhpc.fit(MODEL, followed(subjects=100), subject="id", out=tmp_path)
    assert "needs the time of each visit" in (tmp_path / "report.html").read_text()
