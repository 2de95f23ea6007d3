"""What SAS, Stata, SPSS and R put in their files besides plain columns."""

import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from openpyxl.chart import BarChart

from plhpc.errors import InputError
from tests.data.study import PAIN, ask, content, read, visits

FILES = Path(__file__).parents[1] / "files"
PAIN_BY_X = ask("pain", "x")


def dated():
    """Visits on 1 January, which every unit of Stata's calendar can hold."""
    frame = visits()
    return frame.assign(day=pd.to_datetime([f"{1950 + 3 * week}-01-01" for week in frame.week]))


def since(origin, unit):
    return lambda day: (day - pd.Timestamp(origin)) / pd.Timedelta(1, unit)


def periods(each_year):
    return lambda day: (day.dt.year - 1960.0) * each_year


def spss_seconds(day):
    return (day.to_numpy("datetime64[s]") - np.datetime64("1582-10-14")).astype(float)


@pytest.mark.parametrize(
    ("ending", "display", "stored"),
    [
        *(
            ("dta", d, since("1960", "D"))
            for d in ("%td", "%tdDD/NN/CCYY", "%-td", "%d", "%dD_m_Y")
        ),
        *(("dta", d, since("1960", "ms")) for d in ("%tc", "%tcCCYY-NN-DD_HH:MM")),
        *(("dta", f"%t{u}", periods(n)) for u, n in {"w": 52, "m": 12, "q": 4, "h": 2}.items()),
        *(("xpt", d, since("1960", "D")) for d in ("DATE9.", "MONYY7.", "E8601DA10.", "YYQ6.")),
        *(("xpt", d, since("1960", "s")) for d in ("DATETIME20.", "E8601DT19.", "DTDATE9.")),
        *(("sav", d, spss_seconds) for d in ("DATE11", "MOYR8", "DATETIME20")),
    ],
)
def test_every_display_of_a_date_has_one_origin(tmp_path, ending, display, stored):
    frame, path = dated(), tmp_path / f"visits.{ending}"
    write = getattr(pyreadstat, "write_xport" if ending == "xpt" else f"write_{ending}")
    write(frame.assign(day=stored(frame.day)), path, variable_format={"day": display})
    assert content(read(path, time="day")) == content(read(frame, time="day"))


@pytest.mark.parametrize("pattern", ["%Y%m%d", "%d%m%Y"])
@pytest.mark.parametrize("kind", [int, float, str])
def test_date_format_applies_to_numbers(pattern, kind):
    frame = dated()
    stored = frame.assign(day=frame.day.dt.strftime(pattern).astype(int).astype(kind))
    found = read(stored, time="day", date_format=pattern)
    assert content(found) == content(read(frame, time="day"))
    stored.loc[5, "day"] = kind(20211341)
    with pytest.raises(InputError, match='row 6: "day" is "20211341", which is not a date'):
        read(stored, time="day", date_format=pattern)


@pytest.mark.parametrize("time", ["day", "whole_day", "moment", "parts", "chron"])
def test_every_class_of_r_date_is_read_whatever_else_the_workspace_holds(time):
    clean = read(FILES / "visits.rds", PAIN_BY_X, time="day")
    assert content(read(FILES / "odd.RData", PAIN_BY_X, time=time)) == content(clean)


def test_r_months_are_their_first_days():
    times = read(FILES / "odd.RData", PAIN_BY_X, time="month").sample(0).time
    assert [str(np.datetime64(int(day), "D")) for day in np.unique(times)] == [
        "2020-01-01",
        "2020-02-01",
        "2020-03-01",
    ]


def test_r_columns_of_other_makes_equal_the_plain_ones():
    plain, path = pd.read_csv(FILES / "visits.csv"), FILES / "odd.RData"
    plain = plain.assign(scaled=2 * plain.x, latin=plain.arm, numeral=plain.id, coded=plain.pain)
    request = ask("coded", "scaled + latin", levels=PAIN)
    assert content(read(path, request, subject="numeral")) == content(read(plain, request))
    assert read(path, ask("coded", "x")).layout.responses["coded"].levels == ("1", "2", "3")
    for name in ("basis", "nested", "bytes", "complex"):
        with pytest.raises(InputError, match=f'"{name}" is a list, a matrix or the like'):
            read(path, ask("pain", name))


def test_a_frame_is_found_in_a_list_that_r_saved_as_text():
    clean = read(FILES / "visits.rds", ask("pain", "x + arm"))
    assert content(read(FILES / "text.rds", ask("pain", "x + arm"))) == content(clean)


@pytest.mark.parametrize("name", ["odd.RData", "visits.rds"])
def test_an_r_file_that_is_cut_short_is_refused(tmp_path, name):
    whole = gzip.decompress((FILES / name).read_bytes())
    for size in range(0, len(whole) - 1, len(whole) // 12):
        (tmp_path / name).write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cannot be read as an R file: \S"):
            read(tmp_path / name, PAIN_BY_X)


def test_a_transport_file_that_is_cut_short_is_pointed_out(tmp_path):
    pyreadstat.write_xport(visits(), path := tmp_path / "visits.xpt")
    assert "cut short" not in " ".join(read(path).cautions)
    path.write_bytes(path.read_bytes()[:4096])
    assert "visits.xpt seems to be cut short" in " ".join(read(path).cautions)


@pytest.mark.parametrize("ending", ["dta", "sav", "xpt"])
def test_a_label_in_another_encoding_does_not_block_the_file(tmp_path, ending):
    frame, path = visits(), tmp_path / f"visits.{ending}"
    write = getattr(pyreadstat, "write_xport" if ending == "xpt" else f"write_{ending}")
    write(frame, path, column_labels={"week": "the caf# week"})
    path.write_bytes(path.read_bytes().replace(b"caf#", b"caf\xe9"))
    assert content(read(path)) == content(read(frame))


@pytest.mark.parametrize("shared", ["-", "."])
def test_codes_that_share_a_label_stay_apart(tmp_path, shared):
    frame, path = visits(), tmp_path / "visits.sav"
    labels = {0: "never", 1: shared, 2: "often", 3: shared}
    pyreadstat.write_sav(frame, path, variable_value_labels={"y": labels})
    found, clean = read(path, ask()), read(frame, ask())
    np.testing.assert_array_equal(found.sample(0).responses["y"], clean.sample(0).responses["y"])
    second = {"-": "- (1)", ".": "1"}[shared]
    assert found.layout.responses["y"].levels[:3] == ("never", second, "often")


def test_a_chart_sheet_is_passed_over(tmp_path):
    path = tmp_path / "visits.xlsx"
    visits().to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    book.create_chartsheet("Chart", 0).add_chart(BarChart())
    book.save(path)
    assert content(read(path)) == content(read(visits()))


def test_a_row_that_is_too_long_is_not_taken_for_one_with_a_name(tmp_path):
    (path := tmp_path / "visits.csv").write_text("id,week,y\n1,0,2,5\n2,0,3,5\n")
    with pytest.raises(InputError, match="row 2 has 4 cells"):
        read(path, ask(fixed="week"))
