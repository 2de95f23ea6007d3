"""The warning that suggests an anchor."""

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc import Mixed
from plhpc.result import dropout
from plhpc.result.result import record_of
from tests.models.mixed.studies import liver_markers

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

MODEL = Mixed(dict.fromkeys("abcd", "gaussian"), fixed="t", random="1 + t")


def trial(effect, subjects=600):
    """Every trend is 0.3. The log odds of leaving rise by `effect` with the last value of c."""
    rng, t = np.random.default_rng(0), np.linspace(0, 2, 5)
    level, slope = 0.85 * rng.normal(size=(2, subjects, 1, 1)) + 0.5 * rng.normal(
        size=(2, subjects, 1, 4)
    )
    noise = rng.normal(size=(subjects, 5, 4)) * [1.0, 1.0, 0.3, 1.0]
    y = level + (0.3 + 0.6 * slope) * t[:, None] + noise
    leaves = rng.logistic(size=(subjects, 4)) < -2 + effect * y[:, :-1, 2]
    stays = ~np.pad(leaves.cumsum(axis=1) > 0, ((0, 0), (1, 0)))
    subject, visit = np.nonzero(stays)
    return pd.DataFrame(y[stays], columns=list("abcd")).assign(id=subject, t=t[visit])


def suggestions(model, frame, **keys):
    result = plhpc.fit(model, frame, subject="id", **keys)
    return [warning for warning in result.warnings if warning.startswith("Dropout")]


@pytest.mark.parametrize(
    "keys",
    [{}, {"partitions": 2, "combine": "average"}, {"partitions": 2, "combine": "pooled"}],
    ids=["whole", "averaged", "pooled"],
)
def test_it_names_the_outcome_that_dropout_follows(keys):
    (warning,) = suggestions(MODEL, trial(2.0), **keys)
    assert 'anchor = ["c"]' in warning


def test_it_keeps_the_anchors_already_given():
    (warning,) = suggestions(MODEL, trial(2.0, 3000), anchor="a")
    assert 'anchor = ["a", "c"]' in warning


def test_the_anchor_mends_the_trends_and_ends_the_warning():
    def errors(**keys):
        result = plhpc.fit(MODEL, trial(2.0, 3000), subject="id", **keys)
        trends = result.estimates.query("term == 't' and kind == 'coefficient' and outcome != 'c'")
        return ((trends.estimate - 0.3) / trends.std_error).abs(), result.warnings

    assert errors()[0].min() > 3
    anchored, warnings = errors(anchor="c")
    assert anchored.max() < 2.5
    assert not warnings


def test_dropout_at_random_gets_no_suggestion():
    assert not suggestions(MODEL, trial(0.0))


def test_disagreement_with_another_cause_gets_no_suggestion():
    """The effect of x differs within and between subjects, so c's subfits stand apart."""
    frame, rng = trial(0.0), np.random.default_rng(1)
    frame["x"] = frame.groupby("id").c.transform("mean") + 0.3 * rng.normal(size=len(frame))
    own = {"a": {"family": "gaussian", "fixed": "t + x"}, "b": "gaussian", "c": "gaussian"}
    result = plhpc.fit(Mixed(own, fixed="t"), frame, subject="id")
    assert any("disagree on a:x" in warning for warning in result.warnings)
    assert not any("Dropout" in warning for warning in result.warnings)


def test_the_variance_of_a_gap_is_that_of_the_subfits_own_influences():
    frame = trial(2.0)

    def influence(outcomes):
        model = Mixed(dict.fromkeys(outcomes, "gaussian"), fixed="t", random="1 + t")
        record = record_of(plhpc.fit(model, frame, subject="id", small_sample=False))
        assert record.spec.parameters[1].name == "a:t"
        return record, record.influence(0, [1])[:, 0]

    gap = influence("ac")[1] - (influence("ab")[1] + influence("ad")[1]) / 2
    found = dropout._variances(influence("abcd")[0], "c", np.array([1]))
    assert found == pytest.approx([gap @ gap], rel=1e-4)


def test_an_anchor_that_would_be_refused_is_not_suggested(monkeypatch):
    result = plhpc.fit(MODEL, trial(2.0), subject="id")
    monkeypatch.setattr("plhpc.models.mixed.limits.MOST_NUMERICAL_EFFECTS", -1)
    (warning,) = dropout.dropout_cautions(record_of(result))
    assert "a fit that pairs it with c" in warning


@pytest.mark.parametrize("count", [3, 4, 7])
def test_the_liver_trial_is_told_to_anchor_bilirubin(count):
    frame, markers = liver_markers()
    model = Mixed(
        dict.fromkeys(markers[:count], "gaussian"), fixed="year + male", random="1 + year"
    )
    (warning,) = suggestions(model, frame)
    assert "logast:year" in warning
    assert 'anchor = ["logbili"]' in warning
    assert not suggestions(model, frame, anchor="logbili")
