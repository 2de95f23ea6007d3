"""Predictions from a subject's history."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, stdtrit

import plhpc
from plhpc.models.mixed import joint_effects
from tests.result.patients.studies import drawn, families, gappy, markers, with_death

FIGURES = ["estimate", "std_error", "ci_low", "ci_high", "pi_low", "pi_high"]


def test_a_gaussian_prediction_is_the_subjects_own_line():
    result, new = markers(), pd.DataFrame({"id": [7, 2, 7], "year": [9.0, 3.0, 1.0]})
    found = result.predict(new, history=True, outcomes="albumin")  # never measured in subject 2
    b, value = result.random_effects(joint=True).loc[new.id], result.params
    slope = value["albumin:year"] + b["albumin:year"].to_numpy()
    line = value["albumin:Intercept"] + b.albumin.to_numpy() + slope * new.year
    np.testing.assert_allclose(found.estimate, line)
    assert found.subject.tolist() == [7, 2, 7]
    reach = (found.ci_high - found.estimate) / found.std_error
    new_error = np.hypot(found.std_error, value["sigma(albumin)"])
    np.testing.assert_allclose(found.pi_high - found.estimate, reach * new_error)
    df = result.estimates.query("outcome == 'albumin' and std_error > 0").df.min()
    np.testing.assert_allclose(reach, stdtrit(df, 0.975))


def test_a_new_subject_with_an_old_ones_visits_gets_its_predictions():
    result, twin = markers("correlated"), gappy().query("id == 7").assign(id="new")
    expected = result.predict({"id": 7, "year": 9}, history=True)
    found = result.predict({"year": 9}, history=twin[::-1])
    assert set(found.subject) == {"new"}
    np.testing.assert_allclose(found[FIGURES], expected[FIGURES])


def test_without_visits_a_subject_gets_the_population_and_all_its_spread():
    result, new = markers(), {"id": [1, 999], "year": [0.0, 0.0]}
    with pytest.warns(plhpc.PlhpcWarning, match="no visit of subject 999"):
        found = result.predict(new, history=True, outcomes="logbili").iloc[1]
    mean = result.estimates.set_index("parameter").loc["logbili:Intercept"]
    assert found.estimate == pytest.approx(mean.estimate)
    assert found.std_error == pytest.approx(np.hypot(mean.std_error, result.params["sd(logbili)"]))


def test_intervals_cover_new_subjects_in_every_family_even_unmeasured():
    frame = drawn(1000, seed=5)
    history, last = frame.query("t < 3").drop(columns="count"), frame.query("t == 4")
    with pytest.warns(plhpc.PlhpcWarning, match="no column for count"):
        found = families().predict(last, history=history, level=0.8)
    truths = {
        "y": last.eta_y,
        "grade": expit(last.eta_grade - 1),
        "sign": ndtr(last.eta_sign),
        "count": np.exp(1 + last.eta_count),
        "spread": np.exp(1 + last.eta_spread),
        "hits": expit(last.eta_hits),
    }
    covered = []
    for name, truth in truths.items():
        own = found[found.outcome == name].groupby("row").last().set_index(last.index)
        covered.append(truth.between(own.ci_low, own.ci_high).mean())
        if name in ("y", "count", "spread"):  # A count's limits are part of its interval.
            assert last[name].between(own.pi_low, own.pi_high).mean() > 0.76
            assert last[name].between(own.pi_low, own.pi_high, "neither").mean() < 0.84
    # One fit's error moves a family's coverage either way. benchmarks/patients averages over fits.
    assert min(covered) > 0.74
    assert np.mean(covered) == pytest.approx(0.8, abs=0.03)


def test_subjects_keep_their_own_answers_in_small_bands(monkeypatch):
    result, new = families(), {"id": [9, 2, 300, 2, 41], "t": [5.0, 1.0, 2.0, 3.0, 4.0]}
    effects, whole = result.random_effects(joint=True), result.predict(new, history=True)
    monkeypatch.setattr(joint_effects, "_NUMBERS", 150)
    np.testing.assert_allclose(
        result.predict(new, history=True).ci_low, whole.ci_low, rtol=0.01, atol=0.002
    )
    monkeypatch.setattr(joint_effects, "_NUMBERS", 4000)
    pd.testing.assert_frame_equal(result.random_effects(joint=True), effects, atol=0.002)


def test_the_convention_changes_no_prediction():
    new = {"id": [3, 4, 5], "t": [5.0, np.nan, 0.0]}
    r, sas = (families(c).predict(new, history=True, outcomes="grade") for c in ("r", "sas"))
    np.testing.assert_allclose(r[FIGURES], sas[FIGURES], atol=1e-3)
    assert r.level.tolist() == [0, 1, 2] * 3
    np.testing.assert_allclose(r.groupby("row").estimate.sum(), [1, 0, 1])


def test_a_visit_shows_that_the_event_had_not_happened():
    result, visit = with_death(), {"id": [1], "trt": [0], "age": [50.0]}
    early, late = (
        result.predict({"year": 0}, history=visit | {"year": [t], "logbili": [1 + slope * t]})
        for slope in [result.params["logbili:year"]]
        for t in (0.0, 10.0)
    )
    assert late.estimate.item() < early.estimate.item() - 0.05
    with pytest.raises(plhpc.InputError, match=r"Result\.survival"):
        result.predict({"id": 1, "year": 0}, history=True, outcomes="years")


def test_an_unused_subject_column_is_pointed_out():
    with pytest.warns(plhpc.PlhpcWarning, match='does not use "id".*history=True'):
        markers().predict({"id": 1, "year": 0})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"history": True}, 'need the column "id"'),
        ({"history": True, "averaged": True}, "not both"),
        ({"history": 3}, "history should be"),
        ({"history": True, "outcomes": "bili"}, "no outcome"),
        ({"history": {"year": [0], "logbili": [1]}}, "id"),
    ],
)
def test_bad_arguments_are_explained(keys, message):
    with pytest.raises(plhpc.InputError, match=message):
        markers().predict({"year": 0}, **keys)
