import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyreadstat
import pytest

from plhpc.errors import InputError
from tests.data.study import PAIN, ask, content, read, said, visits

FILES = Path(__file__).parents[1] / "files"
WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_gives_the_frames_result(tmp_path, ending):
    frame = visits().assign(day=lambda f: pd.Timestamp("2020-02-20") + pd.to_timedelta(f.week, "D"))
    WRITERS[ending](frame, tmp_path / f"visits.{ending}")
    prepared = read(tmp_path / f"visits.{ending}", time="day", partitions=2)
    clean = read(frame, time="day", partitions=2)
    assert content(prepared) == content(clean)
    assert prepared.fingerprint == clean.fingerprint


@pytest.mark.parametrize("ending", [*WRITERS, "sas7bdat", "xls", "rds", "RData"])
def test_a_file_of_another_kind_is_refused(tmp_path, ending):
    visits().to_csv(tmp_path / f"visits.{ending}")
    with pytest.raises(InputError, match=f"visits.{ending} cannot be read as"):
        read(tmp_path / f"visits.{ending}")


@pytest.mark.parametrize(
    ("ending", "package", "extra"),
    [("xlsx", "python_calamine", "excel"), ("dta", "pyreadstat", "stats"), ("rds", "rdata", "r")],
)
def test_an_absent_reader_names_its_extra(tmp_path, monkeypatch, ending, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / f"visits.{ending}").touch()
    with pytest.raises(InputError, match=rf"plhpc\[{extra}\]"):
        read(tmp_path / f"visits.{ending}")


@pytest.mark.parametrize("time", ["day", "moment"])
@pytest.mark.parametrize("name", ["visits.rds", "visits.RData"])
def test_r_files_keep_their_factors_and_dates(name, time):
    frame = pd.read_csv(FILES / "visits.csv")
    frame["arm"] = pd.Categorical(frame.arm, ["placebo", "drug", "régime"])
    clean = read(frame, ask("pain", "x + arm", levels=PAIN), time="day")
    assert content(read(FILES / name, ask("pain", "x + arm"), time=time)) == content(clean)


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_value_labels_are_categories_unless_the_job_uses_the_codes(tmp_path, ending):
    frame, path = visits(), tmp_path / f"visits.{ending}"
    frame.loc[2, "pain"] = None
    coded = frame.assign(pain=frame.pain.map(dict(zip(PAIN, (1, 2, 3), strict=True))).fillna(9))
    labels = {"pain": {1: "mild", 2: "moderate", 3: "severe", 9: "refused"}, "week": {0: "start"}}
    WRITERS[ending](coded, path, variable_value_labels=labels)
    clean = content(read(frame, ask("pain", levels=PAIN)))
    assert content(read(path, ask("pain"), missing=[9])) == clean
    assert content(read(path, ask("pain", levels=PAIN), missing=["refused"])) == clean
    by_code = ask("pain", levels=(1, 2, 3))
    assert content(read(path, by_code, missing=[9])) == content(read(coded, by_code, missing=[9]))


def test_single_precision_reads_as_it_prints(tmp_path):
    single = visits().astype({"dose": np.float32})
    single.to_stata(tmp_path / "visits.dta", version=118)
    assert (
        content(read(single)) == content(read(tmp_path / "visits.dta")) == content(read(visits()))
    )


def test_workbook_with_a_cover_sheet_a_title_and_a_stray_word(tmp_path):
    path, frame = tmp_path / "visits.xlsx", visits()
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["id", "arm"]}).to_excel(book, sheet_name="Cover")
        frame.to_excel(book, sheet_name="Visits", startrow=3, startcol=2, index=False, na_rep="NA")
        book.sheets["Visits"]["A1"] = "Pain study"
    assert content(read(path)) == content(read(frame))
    assert 'sheet "Visits", with its header in row 4' in said(read(path))

    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Visits"])["E20"] = "ask again"
    book.save(path)
    with pytest.raises(InputError, match='Give sheet = "Visits" or "Visits Copy"'):
        read(path)
    with pytest.raises(InputError, match='row 20: "dose" is "ask again"'):
        read(path, sheet="Visits Copy")

    book["Cover"]["XFD1000000"] = "stray"
    book.save(path)
    with pytest.raises(InputError, match="reaches XFD1000000"):
        read(path)


def test_frames_of_every_make_agree(tmp_path):
    frame = visits()
    columns = {name: frame[name].to_numpy(object, na_value=None).tolist() for name in frame}
    from_polars = polars.DataFrame(columns).cast({"arm": polars.Categorical})
    sources = [frame.convert_dtypes(), frame.astype(object), frame.set_index(["id", "week"])]
    sources += [frame.convert_dtypes(dtype_backend="pyarrow"), columns, from_polars]
    for source in sources:
        assert content(read(source)) == content(read(frame))

    levels = ("severe", "mild", "moderate")
    enum = from_polars.cast({"pain": polars.Enum(levels)})
    enum.write_parquet(tmp_path / "visits.parquet")
    for source in (enum, tmp_path / "visits.parquet"):
        assert content(read(source, ask("pain"))) == content(
            read(frame, ask("pain", levels=levels))
        )


def test_long_ids_survive_as_integers_and_are_refused_as_floats():
    frame = visits().assign(id=lambda f: f.id + 2**53)
    assert read(frame).subject_ids(0) == [str(2**53 + k) for k in range(1, 41)]
    with pytest.raises(InputError, match="kept all its digits"):
        read(frame.astype({"id": float}))


def test_what_is_not_a_table_is_refused():
    with pytest.raises(InputError, match="a path, or a pandas or polars frame, not a list"):
        read([1, 2])
    with pytest.raises(InputError, match='2 columns named "y"'):
        read(pd.concat([visits(), visits().y], axis=1))


class TestWide:
    @staticmethod
    def layout(**changes):
        columns = {
            name: [f"{name} {week}" for week in (0, 4, 20)] for name in ("dose", "pain", "y")
        }
        return {"visit": "week", "at": [0, 4, 20], "columns": columns | changes}

    @staticmethod
    def widen(frame):
        wide = frame.pivot(index=["id", "arm"], columns="week")
        wide.columns = [f"{name} {week}" for name, week in wide.columns]
        return wide.reset_index()

    def test_equals_the_long_table(self, tmp_path):
        wide = self.widen(visits())
        wide.to_csv(tmp_path / "wide.csv")
        for source in (wide, tmp_path / "wide.csv"):
            prepared = read(source, wide=self.layout(), time="week", partitions=2)
            assert content(prepared) == content(read(visits(), time="week", partitions=2))

    def test_a_measure_may_skip_a_visit(self):
        frame = visits()
        prepared = read(self.widen(frame), wide=self.layout(pain=["pain 0", "", "pain 20"]))
        assert content(prepared) == content(
            read(frame.assign(pain=frame.pain.where(frame.week != 4)))
        )

    def test_an_empty_column_of_numbers_may_stand_among_texts(self):
        wide = self.widen(visits()).assign(**{"pain 4": np.nan})
        assert read(wide, wide=self.layout()).layout.responses["pain"].longest == 2

    def test_visits_named_by_text_keep_their_order(self):
        layout = self.layout() | {"at": ["start", "middle", "end"]}
        response = read(self.widen(visits()), ask(fixed="week"), wide=layout).layout.responses["y"]
        assert response.terms["fixed"].names == ("week[T.middle]", "week[T.end]")

    def test_faults_are_named(self):
        wide = self.widen(visits())
        with pytest.raises(InputError, match="a column for each of the 3 visits"):
            read(wide, wide=self.layout(y=["y 0"]))
        with pytest.raises(InputError, match=r'no column "y 21"\. Did you mean "y 20"'):
            read(wide, wide=self.layout(y=["y 0", "y 4", "y 21"]))
