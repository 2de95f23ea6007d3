"""Figures draw the numbers of the tables, and explain what they cannot draw."""

import io
import pickle
import sys

import numpy as np
import pytest

import plhpc
from tests.result.fits import fit_quietly, liver, trial
from tests.result.patients.studies import families, markers, with_death


def drawn(axes, marker):
    return [line for line in axes.lines if line.get_marker() == marker]


def test_a_forest_shows_the_ratios_and_their_intervals():
    (axes,) = liver().plot("forest", terms="year", level=0.9).axes
    ratios = liver().ratios(level=0.9).frame.query("term == 'year'")
    assert [label.get_text() for label in axes.get_yticklabels()] == ratios.outcome.tolist()
    np.testing.assert_allclose(drawn(axes, "o")[0].get_xdata(), ratios.ratio)
    ends = np.array(axes.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, ratios[["ci_low", "ci_high"]])


def test_the_map_holds_each_correlation_beside_its_names():
    axes = liver().plot("correlations").axes[0]
    row, column = axes.get_yticklabels()[1].get_text(), axes.get_xticklabels()[0].get_text()
    assert axes.images[0].get_array()[1, 0] == liver().params[f"cor({column},{row})"]


def test_means_have_a_series_for_each_arm_and_keep_labels_as_text():
    frame = trial().replace({"arm": {"drug": r"$\oops$"}})
    result = fit_quietly(plhpc.Mixed({"albumin": "gaussian"}, fixed="arm * period"), frame)
    figure, means = result.plot("means", by=["arm", "period"]), result.means(["arm", "period"])
    found = [line.get_ydata() for line in figure.axes[0].lines]
    np.testing.assert_allclose(np.ravel(found), means.frame.estimate)
    figure.savefig(io.BytesIO(), format="svg")
    assert len(pickle.loads(pickle.dumps(figure)).legends[0].texts) == 2
    assert len(result.plot("means", by=["period", "arm"]).axes[0].lines) == 3


def test_residuals_are_plotted_in_order():
    axes = with_death().plot("residuals", seed=3).axes
    expected = with_death().residuals(seed=3).query("outcome == 'logbili'").quantile_residual
    np.testing.assert_allclose(axes[0].collections[0].get_offsets()[:, 1], np.sort(expected))
    assert [each.get_xlabel() for each in axes[1::2]] == ["year", "population mean"]


def test_a_path_runs_from_the_visits_to_the_predictions():
    future = {"id": [7, 8], "t": [6.0, 9.0]}
    panels = families().plot("path", subject=7, data=future).axes
    line, dots = panels[3].lines
    expected = families().predict(future, history=True, outcomes="count").estimate[0]
    assert line.get_xydata()[-1] == pytest.approx([6, expected], rel=1e-4)
    seen = families().residuals("count").query("subject == 7")
    np.testing.assert_allclose(dots.get_xydata(), seen[["time", "observed"]])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("forrest", {}, 'Did you mean "forest"'),
        ("forest", {"term": "year"}, 'Did you mean "terms"'),
        ("forest", {"terms": "age"}, 'no term "age"'),
        ("correlations", {"level": 0.9}, "takes none"),
        ("means", {}, "by="),
        ("means", {"by": "year", "colour": "red"}, "colour"),
        ("path", {}, "whose path"),
        ("path", {"subject": 999}, "no subject 999"),
    ],
)
def test_bad_arguments_are_explained(kind, options, message):
    with pytest.raises(plhpc.InputError, match=message):
        markers().plot(kind, **options)


def test_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(plhpc.InputError, match=r"plhpc\[plots\]"):
        markers().plot()
