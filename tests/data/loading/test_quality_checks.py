"""What can be fitted, but is more likely a slip in the file, is said aloud."""

import numpy as np
import pandas as pd
import pytest

from plhpc.data.loading import external_sort
from plhpc.errors import InputError
from tests.data.study import ask, content, read, visits


def cautions(source, *requests, **keys):
    return " ".join(read(source, *requests, **keys).cautions)


def test_a_clean_table_raises_no_doubt():
    assert cautions(visits().dropna(), time="week") == ""


@pytest.mark.parametrize(("column", "code"), [("dose", 999), ("dose", -99), ("y", 99)])
def test_an_undeclared_code_is_pointed_out(monkeypatch, column, code):
    monkeypatch.setattr(external_sort, "BUCKET_ROWS", 32)
    frame = visits()
    frame.loc[[0, 100], column] = code
    assert f'"{column}" is {code} in 2 rows, far from' in cautions(frame)
    assert "far from" not in cautions(frame, missing=[code])


def test_two_codes_do_not_hide_each_other():
    frame = visits()
    frame.loc[[0, 100], "dose"] = [998, 999]
    assert cautions(frame).count("far from") == 2


def test_a_largest_value_that_only_looks_like_a_code_is_left_alone():
    frame = visits().dropna()
    assert cautions(frame.assign(dose=np.linspace(60, 99, len(frame)))) == ""


def test_a_label_of_one_subject_is_named_with_its_row():
    frame = visits()
    frame.loc[[30, 31], "arm"] = "plcebo"
    assert 'of "arm" that only one subject has: plcebo (row 31)' in cautions(frame)
    frame.loc[60, "arm"] = "plcebo"
    assert "only one subject" not in cautions(frame)


def test_rows_that_a_merge_doubled_are_counted():
    frame = pd.concat([visits(), visits().loc[[4, 50]]])
    found = cautions(frame, time="week")
    assert "has 2 rows with the same subject, week and values" in found
    assert 'rows 5 and 121 of subject "2"' in found
    frame.iloc[-2:, frame.columns.get_loc("dose")] += 1
    found = cautions(frame, time="week")
    assert "has 2 rows with the same subject and week as another but different values" in found
    assert "and values" not in found


@pytest.mark.parametrize(
    ("statistic", "label", "words"),
    [
        ("sum", 999, 'row 118: "y" is the sum of all its other rows'),
        ("mean", 999, 'row 118: "y" is the mean of all its other rows'),
        ("mean", "Moyenne", "fitted as subjects: Moyenne"),
    ],
)
def test_a_closing_row_of_totals_or_means_is_pointed_out(monkeypatch, statistic, label, words):
    monkeypatch.setattr(external_sort, "BUCKET_ROWS", 32)
    frame = visits().dropna()
    closing = frame[:1].assign(id=label, y=frame.y.agg(statistic))
    assert words in cautions(pd.concat([frame, closing]), ask(scale="real"))


@pytest.mark.parametrize("odd", [99999999, 0, 20210300, 20219999])
def test_yyyymmdd_numbers_are_pointed_out_even_if_some_are_unknown(odd):
    frame = visits().assign(day=lambda f: 20210301 + f.week)
    frame.loc[3, "day"] = odd
    assert "written as yyyymmdd" in cautions(frame, ask(fixed="day"))
    assert "yyyymmdd" not in cautions(frame.assign(day=2e7 + 1e4 * frame.id), ask(fixed="day"))


def test_codes_written_as_text_are_not_taken_for_a_slope_in_silence(tmp_path):
    frame, path = visits().assign(site=lambda f: (f.id % 3).astype(str)), tmp_path / "visits.csv"
    assert "write C(site)" in cautions(frame, ask(fixed="site"))
    assert "C(site)" not in cautions(frame, ask(fixed="C(site)"))
    frame.to_csv(path)
    assert "C(site)" not in cautions(path, ask(fixed="site"))
    frame.assign(site="0" + frame.site).to_csv(path)
    assert '"site" holds text such as "00"' in cautions(path, ask(fixed="site"))


def test_ids_that_differ_in_zeros_stay_apart_and_are_named():
    frame = visits().astype({"id": str}).replace({"id": {"1": "007"}})
    assert read(frame).layout.subjects == 40
    assert "different subjects: 7, 007" in cautions(frame)


def test_a_labelled_code_among_measurements_is_named_or_declared_by_its_label(tmp_path):
    frame, path = visits()[["id", "dose", "y"]], tmp_path / "visits.dta"
    frame.fillna({"dose": 12}).to_stata(path, value_labels={"dose": {12: "refused"}})
    for request in (ask(fixed="dose"), ask(fixed="log(dose)")):
        assert "have labels (12 = refused)" in cautions(path, request)
        assert content(read(path, request, missing=["Refused"])) == content(read(frame, request))


def test_an_outcome_measured_once_and_copied_down_is_refused():
    frame = visits().assign(y=lambda f: f.id % 3)
    with pytest.raises(InputError, match='"y" never changes within a subject'):
        read(frame)


def test_many_outcomes_with_missing_values_share_one_sentence():
    frame = visits().dropna().reset_index()
    frame = frame.assign(**{f"y{k}": frame.y.mask(frame.index % 20 < k) for k in range(1, 6)})
    found = read(frame, *(ask(f"y{k}") for k in range(1, 6))).cautions[0]
    assert found.startswith("5 outcomes: 6 to 30 of 117 rows dropped for missing values (y5 in 30,")
