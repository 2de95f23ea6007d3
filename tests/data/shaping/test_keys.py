"""Each key that shapes the data gives what pandas gives by hand, or refuses a clash."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from plhpc.data.loading import external_sort
from plhpc.data.readers import delimited, frames
from plhpc.data.shaping import steps
from plhpc.errors import InputError
from tests.data.study import PAIN, ask, content, read, said, visits

STACKED = {"stacked": {"name": "test", "value": "result"}, "time": "week"}
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}


def same(first, second):
    assert content(first) == content(second)


def warnings(*arguments, **keys):
    return " ".join(read(*arguments, **keys).cautions)


def stack(frame, outcomes=("y", "pain")):
    others = [name for name in frame if name not in outcomes]
    stacked = frame.melt(others, list(outcomes), "test", "result").dropna(subset="result")
    return stacked.astype({"result": str}).reset_index(drop=True)


def flagged():
    frame = visits()
    day = pd.Timestamp("2021-03-01") + pd.to_timedelta(frame.id, "D")
    return frame.assign(flag=np.where(frame.index % 7 == 0, "LOCF", None), day=day)


class TestWhere:
    @pytest.mark.parametrize(
        ("where", "kept"),
        [
            ('flag == ""', lambda f: f.flag.isna()),
            ("flag != 'LOCF'", lambda f: f.flag.isna()),
            ('dose != ""', lambda f: f.dose.notna()),
            ("dose > 2 & id != 3", lambda f: (f.dose > 2) & (f.id != 3)),
            ("dose > 2 | id == 3", lambda f: (f.dose > 2) | (f.id == 3)),
            ("!(dose > 7 & id > 5)", lambda f: (f.dose <= 7) | (f.id <= 5)),
            ("!dose > 7", lambda f: f.dose <= 7),
            ("log(dose - 1) > 0", lambda f: f.dose > 2),
            ('arm %in% c("drug", "régime")', lambda f: f.arm != "placebo"),
            ("!(id %in% [1, 2])", lambda f: f.id > 2),
            ('id != "7"', lambda f: f.id != 7),
            ('day >= "2021-03-11"', lambda f: f.id >= 10),
            ('day != "2021-03-11"', lambda f: f.id != 10),
        ],
    )
    def test_keeps_the_rows_that_pandas_would(self, tmp_path, where, kept):
        frame, request = flagged(), ask(fixed="week + arm")
        frame.to_csv(tmp_path / "visits.csv", index=False)
        for source in (frame, tmp_path / "visits.csv"):
            found = read(source, request, where=where)
            same(found, read(frame[kept(frame)], request))
            assert found.summary["removed"] == {"where": (~kept(frame)).sum()}

    def test_a_row_that_is_left_out_may_hold_anything(self):
        total = pd.DataFrame({"id": ["Total"], "week": ["all"], "dose": ["<1"], "y": [1e200]})
        same(read(pd.concat([visits(), total]), where='id != "Total"'), read(visits()))

    def test_empty_lines_are_not_counted(self, tmp_path):
        (path := tmp_path / "visits.csv").write_text(visits().to_csv(index=False) + "\n\n,,,,,\n")
        assert "where leaves out 3 of 120 rows." in said(read(path, where="id > 1"))

    def test_codes_in_missing_are_no_numbers_but_may_be_named(self):
        frame = flagged().fillna({"dose": 99})
        found = read(frame, where='dose > 0 & flag != "LOCF"', missing=[99, "LOCF"])
        same(found, read(flagged().query("dose > 0 and flag.isna()")))
        assert "leaves out 1 row for lack of a value" in " ".join(found.cautions)

    @pytest.mark.parametrize("code", [99, "unknown"])
    @pytest.mark.parametrize("where", ['dose != ""', "absent == 0"])
    def test_codes_in_missing_equal_a_blank_as_they_do_in_derive(self, code, where):
        frame, request = visits().astype({"dose": object}).fillna({"dose": code}), ask(fixed="week")
        keys = {"missing": {"dose": [code]}, "derive": {"absent": 'dose == ""'}}
        found = read(frame, request, where=where, **keys)
        same(found, read(visits().dropna(subset="dose"), request))
        assert f'codes in missing equal "": {code} in dose' in said(found)
        assert "missing.dose does nothing" not in said(found)

    @pytest.mark.parametrize("where", ["day <= 20210311", "22350 > day", "!(day %in% [20210311])"])
    def test_a_date_is_not_compared_with_a_number(self, where):
        with pytest.raises(InputError, match='compares the dates of "day" with a number'):
            read(flagged(), where=where)

    @pytest.mark.parametrize("where", ["arm != 3", 'arm != "régime"'])
    def test_a_labelled_column_stays_categorical(self, tmp_path, where):
        frame, labels = visits(), {1: "drug", 2: "placebo", 3: "régime"}
        coded = frame.assign(arm=frame.arm.map({text: code for code, text in labels.items()}))
        pyreadstat.write_dta(coded, tmp_path / "v.dta", variable_value_labels={"arm": labels})
        same(read(tmp_path / "v.dta", where=where), read(frame[frame.arm != "régime"]))

    def test_slips_are_pointed_out(self):
        assert '"flag" is never "LOFC". It has LOCF.' in warnings(flagged(), where='flag != "LOFC"')
        frame = flagged()
        frame.loc[7, "flag"] = "locf"
        assert 'count as "LOCF" in "flag": LOCF, locf' in warnings(frame, where='flag != "LOCF"')
        apart = read(frame, where='flag != "LOCF" | flag == "locf"')
        assert apart.summary["removed"] == {"where": (frame.flag == "LOCF").sum()}

    @pytest.mark.parametrize(
        ("where", "words"),
        [
            ('arm == "none"', 'none of the 120 rows .* "arm" is never "none". It has drug, '),
            ("arm == drug", 'no column "drug".* Text goes in quotes'),
            ('arm = "drug"', "write == to compare"),
            ("dose > 1 and week > 0", "join conditions with &"),
            ("!is.na(dose)", 'A missing value equals ""'),
            ("dose != .", 'A missing value equals ""'),
            ("1 < dose < 3", "joined with &"),
            ("dose + 1", "should be true or false"),
            ("center(dose) > 0", "belongs in a formula"),
            ('dose > "2"', "Write a number without quotes"),
            ('week > "2021-01-01"', 'compares a date with "week"'),
            ("__import__('os').getpid() > 0", "not an allowed function"),
            ("dose[0] > 1", "not arithmetic"),
            ("!" * 5000 + "dose", "nested"),
            ("week == 0", "where leaves out 80 rows.* that are left: week is constant"),
        ],
        ids=lambda value: value[:20],
    )
    def test_faults_are_named(self, where, words):
        with pytest.raises(InputError, match=words):
            read(visits(), where=where)


class TestStacked:
    def test_equals_the_table_with_a_column_for_each_outcome(self):
        other = stack(visits()).assign(test="unused", result="free text", dose=-1)
        frame = pd.concat([stack(visits()), other]).sample(frac=1, random_state=0)
        found, clean = read(frame, **STACKED), read(visits(), time="week")
        same(found, clean)
        assert found.fingerprint == clean.fingerprint
        assert found.summary["removed"] == {"stacked": len(other)}

    def test_a_covariate_may_be_stacked_and_each_measure_has_its_own_codes(self):
        frame = stack(visits().fillna({"y": 9, "dose": -1}), ("y", "pain", "dose"))
        found = read(frame, missing={"y": [9], "result": [-1]}, **STACKED)
        same(found, read(visits(), time="week"))

    def test_columns_are_derived_before_and_after(self):
        frame = stack(visits().assign(day=lambda f: 7 * f.week).drop(columns="week"), ("y", "dose"))
        derive, request = {"week": "day / 7", "z": "dose * (y + 1)"}, ask("z", "week", "real")
        clean = visits().assign(z=lambda f: f.dose * (f.y + 1))
        same(read(frame, request, derive=derive, **STACKED), read(clean, request, time="week"))

    def test_a_measure_that_is_taken_once_may_be_carried(self):
        clean = visits().assign(height=lambda f: 150.0 + f.id, z=lambda f: f.y / f.height)
        frame = stack(clean.assign(height=clean.height.where(clean.week == 0)), ("y", "height"))
        keys = {"subject_columns": ["height"], "derive": {"z": "y / height"}, **STACKED}
        with pytest.raises(InputError, match=r'give subject_columns = \["height"\]'):
            read(frame, ask(fixed="week + height"), **STACKED)

        request, frame = ask("z", "week + height", "real"), frame.drop(columns="z")
        clean, unknown = clean.dropna(subset="y"), frame[-1:].assign(result="999")
        found = read(pd.concat([frame, unknown]), request, missing={"result": [999]}, **keys)
        same(found, read(clean, request, time="week"))
        assert found.summary["removed"] == {"stacked": 0}
        later = read(frame, request, where="week > 0 & height > 160", **keys)
        same(later, read(clean.query("week > 0 and height > 160"), request, time="week"))
        with pytest.raises(InputError, match='subject "40" has two values of "height"'):
            read(pd.concat([frame, unknown]), request, **keys)

    def test_spellings_that_are_read_as_one_measure_are_named(self):
        frame = stack(visits())
        frame.loc[0, "test"] = "Y"
        assert 'values of "test" as "y": Y, y.' in warnings(frame, **STACKED)
        frame.loc[0, "test"] = "y."
        assert '"test" is "y.". If that means "y"' in warnings(frame, **STACKED)

    def test_rows_that_cannot_be_placed_or_that_repeat_are_counted(self):
        frame = stack(visits())
        extra = [frame[:2], frame[:3].assign(week=None), frame[:4].assign(id=None)]
        found = read(pd.concat([frame, *extra]), **STACKED)
        same(found, read(visits(), time="week"))
        assert found.summary["removed"] == {"stacked": 9}
        assert 'leaves out 7 rows with no subject or no "week"' in " ".join(found.cautions)

    @pytest.mark.parametrize(
        ("change", "words"),
        [
            (
                {"result": "7"},
                r'subject "2" has two .* "y" where "week" is 0: \d in row 4 and 7 in row 239',
            ),
            (
                {"dose": 77},
                r'subject "2" has two values of "dose" .* and 77 in row 239. A covariate',
            ),
            ({"result": "?", "week": 9}, r'row 239: "y" is "\?"'),
        ],
    )
    def test_a_clash_is_refused_with_the_subject_and_rows(self, change, words):
        frame = stack(visits())
        with pytest.raises(InputError, match=words):
            read(pd.concat([frame, frame.loc[[3]].assign(**change)]), **STACKED)

    def test_an_outcome_that_is_not_there_is_refused(self):
        with pytest.raises(InputError, match=r'has that in "test"\. Did you mean "pain"'):
            read(stack(visits()), ask("pains"), **STACKED)
        with pytest.raises(InputError, match=r"uses no value .* from pain, y"):
            read(stack(visits()), ask("result"), **STACKED)


class TestSubjects:
    @staticmethod
    def apart(frame):
        return frame.drop(columns="arm"), frame[["id", "arm"]].drop_duplicates()[::-1]

    def test_ids_of_several_columns_cannot_collide(self):
        frame = visits()
        sites = frame.assign(site=np.where(frame.id % 2, "a/b", "a"))
        sites["id"] = np.where(frame.id % 2, "", "b/") + ((frame.id + 1) // 2).astype(str)
        assert read(sites, subject=["site", "id"]).layout.subjects == 40

    def test_a_part_of_the_id_may_be_a_covariate_and_the_partition(self):
        frame = visits().assign(site=lambda f: f.id % 2, id=lambda f: (f.id + 1) // 2)
        found = read(frame, subject=["site", "id"], partition_by="site")
        assert found.subject_ids(1) == [f"1/{k}" for k in range(1, 21)]
        assert read(frame, ask(fixed="site"), subject=["site", "id"]).layout.subjects == 40

    def test_subjects_that_the_job_does_not_use_may_hold_anything(self):
        frame = visits().assign(age=lambda f: 30 + f.id)
        subjects = frame[["id", "age"]].drop_duplicates()
        subjects = pd.concat([subjects, pd.DataFrame({"id": ["failure", None], "age": "unknown"})])
        request = ask(fixed="age")
        same(read(visits(), request, subject_data=subjects), read(frame, request))
        subjects.iloc[4, 1] = "old"
        with pytest.raises(InputError, match='subject_data, row 5: "age" is "old"'):
            read(visits(), request, subject_data=subjects)

    def test_both_tables_may_be_sheets_of_one_workbook(self, tmp_path):
        with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
            for name, table in zip(("Visits", "Subjects"), self.apart(visits()), strict=True):
                table.to_excel(book, sheet_name=name, index=False)
        same(read(path, subject_data=path), read(visits()))

    def test_a_join_that_goes_wrong_is_pointed_out(self):
        rest, subjects = self.apart(visits())
        with pytest.raises(InputError, match='has subject "40" in rows 1 and 41'):
            read(rest, subject_data=pd.concat([subjects, subjects[:1]]))
        with pytest.raises(InputError, match=r'No subject .* "1", and the other such as "P1"'):
            read(rest, subject_data=subjects.assign(id="P" + subjects.id.astype(str)))
        assert "no row for 2 subjects of the data frame: 39, 40" in warnings(
            rest, subject_data=subjects[2:]
        )
        assert "no row" not in warnings(rest, subject_data=subjects[2:], where="id < 39")
        assert "is in both" not in warnings(visits(), subject_data=subjects)
        assert '"dose" is in both' in warnings(rest, subject_data=subjects.assign(dose=1))

    def test_a_value_is_carried_even_from_a_row_that_where_leaves_out(self):
        frame = visits()
        once = frame.assign(arm=frame.arm.where(frame.week == 0, "unknown"))
        keys = {"subject_columns": ["arm"], "missing": ["unknown"]}
        found = read(once, where='week > 0 & arm != "drug"', **keys)
        same(found, read(frame.query('week > 0 and arm != "drug"')))

    def test_two_baselines_are_refused_but_two_spellings_of_one_are_not(self):
        frame = visits().assign(age=lambda f: (30 + f.id).astype(str))
        request, frame.loc[4, "age"] = ask(fixed="log(age)"), "32.0"
        same(read(frame, request, subject_columns=["age"]), read(frame, request))
        frame.loc[4, "age"] = "33"
        with pytest.raises(InputError, match=r'"2" has two .* "32" in row 4, and "33" in row 5'):
            read(frame, request, subject_columns=["age"])


class TestDerive:
    def test_columns_follow_in_order_and_are_never_taken_for_codes(self):
        derive = {"z": "y - 1", "w": 'z * (arm == "drug") + sqrt(dose)', "level": "pain"}
        frame = visits().assign(z=lambda f: f.y - 1, level=lambda f: f.pain)
        frame["w"] = frame.z * (frame.arm == "drug") + np.sqrt(frame.dose)
        requests = ask("z", "week"), ask("w", "week", "real"), ask("level", levels=PAIN)
        same(read(visits(), *requests, derive=derive, missing=[-1]), read(frame, *requests))

    def test_cut_is_closed_on_the_left(self):
        frame = visits()
        frame.loc[:1, "dose"] = [3, 6]
        clean = frame.assign(band=pd.cut(frame.dose, [0, 3, 6, 10], right=False, labels=False) + 1)
        derive = {"band": "cut(dose, [3, 6])", "top": "band == 3"}
        for request in (ask("band", "week"), ask("band", "week", "real"), ask(fixed="I(band^2)")):
            same(read(frame, request, derive=derive), read(clean, request))
        top = ask("top", "week", "binary")
        clean["top"] = (clean.band == 3).where(clean.band.notna())
        same(read(frame, top, derive=derive), read(clean, top))
        terms = read(frame, ask(fixed="band"), derive=derive).layout.responses["y"].terms
        assert terms["fixed"].names == ("band[T.2]", "band[T.3]")

    def test_where_may_use_a_derived_column_and_comes_first(self):
        keys = {"derive": {"z": "log(dose - 1)"}}
        clean = visits().query("dose > 1").assign(z=lambda f: np.log(f.dose - 1))
        for where in ("dose > 1", 'z != ""'):
            same(read(visits(), ask(fixed="z"), where=where, **keys), read(clean, ask(fixed="z")))
        with pytest.raises(InputError, match=r"row \d+: z = log\(dose - 1\) has no finite value"):
            read(visits(), ask(fixed="z"), **keys)

    def test_a_date_is_not_set_against_a_spreadsheets_serial_number_in_silence(self):
        frame, request = flagged().assign(serial=lambda f: 44256 + f.week), ask(fixed="z")
        words = '"day" holds dates, but "serial" holds plain numbers'
        assert words in warnings(frame, request, derive={"z": "day - serial"})
        for keys in ({"derive": {"z": "serial - day"}}, {"where": "day < serial"}):
            with pytest.raises(InputError, match=words):
                read(frame.assign(z=frame.dose), request, **keys)
        derive = {"end": "day + week", "z": 'end - day + (end >= "2021-03-11")'}
        clean = frame.assign(z=frame.week + (frame.id + frame.week >= 10))
        same(read(frame, request, derive=derive), read(clean, request))

    def test_a_blank_that_becomes_a_zero_is_pointed_out(self):
        found = warnings(flagged(), ask(fixed="z"), derive={"z": 'flag == "LOCF"'})
        assert 'a blank "flag" is compared as ""' in found

    @pytest.mark.parametrize(
        ("derive", "words"),
        [
            ({"z": "z + 1"}, "uses itself"),
            ({"z": "w + 1", "w": "dose"}, "must come after"),
            ({"z": "cut(dose, [6, 3])"}, "rising numbers"),
            ({"z": "cut(dose, 3)"}, "rising numbers"),
            ({"z": "cut(dose, [3], right = TRUE)"}, "cut takes no options"),
            ({"z": "log(does)"}, 'Did you mean "dose"'),
            ({"z": "3"}, "names no column"),
        ],
    )
    def test_faults_are_named(self, derive, words):
        with pytest.raises(InputError, match=words):
            read(visits(), ask(fixed="z"), derive=derive)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"missing": {"flag": ["LOCF"]}}, "missing.flag does nothing"),
        ({"derive": {"z": "dose"}}, "derive.z does nothing"),
        ({"subject_columns": ["day"]}, '"day" in subject_columns does nothing'),
        ({"subject_data": pd.DataFrame({"id": range(41), "age": 1})}, "subject_data does nothing"),
        ({"sheet": "Visits"}, "sheet does nothing"),
        ({"encoding": "cp1250"}, "encoding does nothing"),
        ({"date_format": "%d/%m/%Y"}, "date_format does nothing"),
    ],
)
def test_a_key_that_does_nothing_says_so(keys, words):
    assert words in warnings(flagged(), **keys)


@pytest.mark.parametrize("ending", WRITERS)
def test_all_the_keys_work_together_in_every_format_and_in_pieces(tmp_path, monkeypatch, ending):
    clean = visits().assign(
        site=lambda f: f.id % 3, id=lambda f: f.id // 3, age=lambda f: 30 + f.id
    )
    clean["z"] = clean.age * clean.dose
    frame = stack(clean.drop(columns=["arm", "z"])).assign(flag="")
    frame["age"] = frame.age.where(frame.week == 0)
    frame = pd.concat([frame, frame[:30].assign(flag="LOCF", result="0")])
    subjects = clean[["site", "id", "arm"]].drop_duplicates()
    paths = tmp_path / f"visits.{ending}", tmp_path / f"subjects.{ending}"
    for table, path in zip((frame.sample(frac=1, random_state=0), subjects), paths, strict=True):
        WRITERS[ending](table, path)
    requests = ask(fixed="week + arm + z"), ask("pain", "age", levels=PAIN)
    expected = read(clean, *requests, subject=["site", "id"], time="week").sample(0)

    monkeypatch.setattr(steps, "HELD_ROWS", 50)
    monkeypatch.setattr(external_sort, "BUCKET_ROWS", 50)
    monkeypatch.setattr(frames, "PIECE_ROWS", 60)
    monkeypatch.setattr(delimited, "CHUNK_CHARACTERS", 2000)
    keys = {"where": 'flag == ""', "derive": {"z": "age * dose"}, "subject_columns": ["age"]}
    keys |= {"subject": ["site", "id"], "subject_data": paths[1], **STACKED}
    found = read(paths[0], *requests, scratch=tmp_path / "scratch", **keys).sample(0)
    np.testing.assert_equal(vars(found), vars(expected))
