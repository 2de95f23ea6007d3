"""An event's time and status, and any outcome measured once, may stand wherever users keep them."""

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc import InputError, Mixed
from plhpc.result import record_of
from tests.models.mixed.normal_scores.studies import EVENT, followed

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

OWN = ["x", "end", "died"]
EVERY_ROW = followed(subjects=80)[["id", "t", "y0", *OWN, "weight"]].reset_index(drop=True)
SUBJECTS = EVERY_ROW.drop_duplicates("id")[["id", *OWN]]
VISITS = EVERY_ROW[["id", "t", "y0"]]


def fit(frame, event=EVENT, **keys):
    model = Mixed({"y0": "gaussian", "end": event}, fixed="t")
    return plhpc.fit(model, frame, subject="id", time="t", **keys)


def notes(result):
    return " ".join(record_of(result).spec.notes)


def assert_same(result, expected):
    for column in ("estimate", "std_error"):
        assert list(result.estimates[column]) == pytest.approx(list(expected.estimates[column]))


def changed(column, value, subject=5, rows=slice(None)):
    frame = EVERY_ROW.astype({column: float})
    frame.loc[frame.index[frame.id == subject][rows], column] = value
    return frame


def test_time_and_status_may_be_on_every_row_on_one_or_in_subject_data():
    expected, scattered = fit(EVERY_ROW), EVERY_ROW.copy()
    scattered.loc[scattered.id.duplicated(), ["x", "died"]] = np.nan
    scattered.loc[scattered.id.duplicated(keep="last"), "end"] = np.nan
    for result in (fit(scattered), fit(VISITS, subject_data=SUBJECTS)):
        assert_same(result, expected)
        assert "dropped" not in notes(result)
    assert_same(fit(pd.concat([SUBJECTS, VISITS])), expected)


def test_a_subject_with_no_visits_counts_however_it_is_given():
    seen = VISITS[VISITS.id >= 10]
    expected = fit(EVERY_ROW.assign(y0=EVERY_ROW.y0.where(EVERY_ROW.id >= 10)))
    joined = fit(seen, subject_data=SUBJECTS)
    assert "among 80 subjects, of whom 10 had no visit" in notes(joined)
    assert "dropped" not in notes(joined)
    assert_same(joined, expected)
    assert_same(fit(SUBJECTS.merge(seen, how="left")), expected)
    stacked = {"stacked": {"name": "variable", "value": "value"}, "subject_data": SUBJECTS}
    assert_same(fit(seen.melt(["id", "t"]), **stacked), expected)
    in_days = SUBJECTS.assign(days=SUBJECTS.end * 365).drop(columns="end")
    assert_same(fit(seen, subject_data=in_days, derive={"end": "days / 365"}), expected)


def test_where_chooses_among_subjects_with_no_visits_or_says_that_it_cannot():
    seen = VISITS[VISITS.id >= 10]
    chosen = fit(seen, subject_data=SUBJECTS, where="x > -1")
    assert_same(chosen, fit(SUBJECTS[SUBJECTS.x > -1].merge(seen, how="left")))
    with pytest.warns(plhpc.PlhpcWarning, match="no row is left for 10 subjects of subject_data"):
        fit(seen, subject_data=SUBJECTS, where="t > -5")


def test_a_subject_whose_status_is_unknown_keeps_its_visits():
    result = fit(changed("died", np.nan))
    assert "end: 1 of 80 subjects dropped for missing values (died in 1)" in notes(result)
    assert_same(result, fit(changed("end", np.nan)))


@pytest.mark.parametrize("levels", [[1, 0], [1, 2], ["alive", "dead"]])
def test_levels_declare_other_codes_of_the_status(levels):
    recoded = EVERY_ROW.assign(died=np.take(levels, EVERY_ROW.died))
    assert_same(fit(recoded, EVENT | {"levels": levels}), fit(EVERY_ROW))


def test_a_status_may_be_true_or_false():
    assert_same(fit(EVERY_ROW.astype({"died": bool})), fit(EVERY_ROW))


@pytest.mark.parametrize(("unit", "doubted"), [(1, False), (7, True), (365.25, True)])
def test_follow_up_in_a_smaller_unit_than_the_visits_draws_a_warning(unit, doubted):
    result = fit(EVERY_ROW.assign(end=EVERY_ROW.end * unit), EVENT | {"knots": []})
    cautions = " ".join(record_of(result).spec.summary["cautions"])
    assert ('times "t" at every visit. If their units differ' in cautions) == doubted


def test_a_status_that_is_named_for_censoring_draws_a_warning():
    with pytest.warns(plhpc.PlhpcWarning, match=r'"CNSR" = 1 is read as an event.*\[1, 0\]'):
        fit(EVERY_ROW.rename(columns={"died": "CNSR"}), EVENT | {"status": "CNSR"})


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (changed("end", 0), 'subject "5" has "end" = 0, but .* must be positive'),
        (changed("end", -2), 'subject "5" has "end" = -2, but .* must be positive'),
        (changed("died", 2), 'subject "5" has "died" = 2, but a status is 0 for censoring or 1'),
        (changed("t", 9, rows=slice(1)), 'subject "5" has "t" = 9, which is after its event'),
        (changed("end", 7, rows=slice(1)), 'subject "5" has two values of "end": 7 in row'),
        (changed("x", 7, rows=slice(1)), 'subject "5" has two values of "x".*a fixed of its own'),
        (EVERY_ROW.assign(died=EVERY_ROW.index % 2), 'subject "0" has two values of "died"'),
        (EVERY_ROW.assign(died=0), '"end" is censored for every subject'),
        (EVERY_ROW.assign(end=pd.Timestamp("2020-01-01")), '"end" holds dates'),
    ],
)
def test_faults_are_refused_with_their_subject(frame, message):
    with pytest.raises(InputError, match=message):
        fit(frame)


def test_an_outcome_that_never_has_two_values_is_found_to_be_measured_once():
    def once(frame, **keys):
        outcomes = {"y0": "gaussian", "weight": {"family": "gaussian", "fixed": "x", **keys}}
        return plhpc.fit(Mixed(outcomes, fixed="t", random="1 + t"), frame, subject="id", time="t")

    declared = once(EVERY_ROW, once=True)
    assert_same(once(EVERY_ROW), declared)
    assert_same(
        once(EVERY_ROW.assign(weight=EVERY_ROW.weight.mask(EVERY_ROW.id.duplicated()))), declared
    )


def test_ids_that_never_repeat_are_not_taken_for_outcomes_measured_once():
    model = Mixed({"y0": "gaussian", "weight": "gaussian"})
    with pytest.raises(InputError, match=r"more than one visit.*Check the column of subjects"):
        plhpc.fit(model, EVERY_ROW.assign(id=EVERY_ROW.index), subject="id")
