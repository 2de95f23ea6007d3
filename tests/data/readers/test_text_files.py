"""A file as people save it gives the clean table's result, or a message that names the cause."""

import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pytest

from plhpc.data import text_files
from plhpc.errors import InputError
from tests.data.study import ask, content, read, said, visits

CLEAN = visits().to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def saved(tmp_path):
    def save(data):
        data = data.to_csv(index=False) if isinstance(data, pd.DataFrame) else data
        path = tmp_path / "visits.csv"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return path

    return save


def with_cell(column, text, row=30):
    frame = visits().astype({column: object})
    frame.loc[row, column] = text
    return frame


FORMS = {
    "clean": (CLEAN, ""),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.encode("utf-16"), "utf-16 text"),
    "utf-16 unmarked": (CLEAN.encode("utf-16-be"), "utf-16-be text"),
    "windows": (CLEAN.replace("\n", "\r\n").encode("cp1252"), "cp1252 text"),
    "old mac line ends": (CLEAN.replace("\n", "\r"), ""),
    "no last line end": (CLEAN.rstrip(), ""),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "tabs": (CLEAN.replace(",", "\t"), ""),
    "decimal commas": (visits().to_csv(index=False, sep=";", decimal=","), "decimal commas"),
    "quoted decimal commas": (visits().to_csv(index=False, decimal=","), "decimal commas"),
    "title": ("Pain, by arm\n\nid\n" + CLEAN, "header in row 4"),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";"), "semicolons"),
    "empty rows": (CLEAN.replace("\n2,", "\n\n,,,,,\n  \n,,\n2,") + "\n\n", ""),
    "empty columns": (re.sub(r"(?m)^(.+)$", r",\1,,", CLEAN), ""),
    "trailing commas": (f"{HEADER}\n" + BODY.replace("\n", ",\n"), ""),
    "comma after the header": (f"{HEADER},\n{BODY}", ""),
    "spaces": (CLEAN.replace(",", " ,\u00a0"), ""),
    "all quoted": (visits().to_csv(index=False, quoting=1), ""),
    "space before quotes": (visits().to_csv(index=False, quoting=1).replace(",", ", "), ""),
    "header case": (f"{HEADER.upper()}\n{BODY}", "DOSE as dose"),
    "label case": (CLEAN.replace("mild", "MILD").replace("drug", "Drug", 2), "one label"),
    "NA": (visits().to_csv(index=False, na_rep="NA"), ""),
    "dot": (visits().to_csv(index=False, na_rep="."), ""),
    "special missing": (visits().to_csv(index=False, na_rep=".A"), ""),
    "notes with line breaks": (visits().assign(note='5" tall,\nwell').to_csv(index=False), ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_clean_result(saved, form):
    data, note = FORMS[form]
    prepared, clean = read(saved(data), partitions=2), read(visits(), partitions=2)
    assert content(prepared) == content(clean)
    assert prepared.summary["outcomes"] == clean.summary["outcomes"]
    assert note in said(prepared)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        (HEADER, "has no rows"),
        (f"{HEADER}\n,,,,,\n", "has no rows"),
        (BODY, 'no column "id"'),
        (CLEAN.replace("dose", "dosage"), 'Did you mean "dosage"'),
        (CLEAN.replace("pain", "dose"), '2 columns named "dose"'),
        (CLEAN + "41,0", "row 122 has 2 cells, but the header has 6"),
        (CLEAN + "41,0,1,5,drug,mild,1\n", "row 122 has 7 cells"),
        (visits().assign(z="a").to_csv(index=False).replace(",a\n", ',"a\n', 1), "row 2: a quote"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (b"PK\x03\x04\x00" + CLEAN.encode(), "not a text file"),
        (CLEAN.encode("cp1252") + b"\x81", "name its encoding"),
        (with_cell("dose", "high"), 'row 32: "dose" is "high", which is not a number'),
        (with_cell("dose", "<0.1"), 'row 32: "dose" is "<0.1"'),
        (with_cell("y", "?"), r'row 32: "y" is "\?"'),
        (with_cell("dose", "1,5"), 'row 32: "dose" is "1,5", but row 2 has'),
        (with_cell("dose", "Inf"), 'row 32: "dose" is inf'),
        (visits().assign(dose=lambda f: f.week.astype(str) + "%"), '"0%", which is not a number'),
        (visits().assign(dose=lambda f: f.dose.astype(str) + " mg"), "different texts"),
        (with_cell("id", "1.23457E+15"), "kept all its digits"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "file",
)
def test_faults_are_named(saved, data, message):
    with pytest.raises(InputError, match=message):
        read(saved(data))


def test_missing_file_suggests_its_neighbour(saved):
    with pytest.raises(InputError, match=r'does not exist\. Did you mean "visits\.csv"'):
        read(saved(CLEAN).with_name("visit.csv"))


def test_other_code_pages_can_be_declared(saved):
    prepared = read(saved(CLEAN.replace("régime", "řada").encode("cp1250")), encoding="cp1250")
    assert "arm[T.řada]" in prepared.layout.responses["y"].terms["fixed"].names


def test_expansion_is_limited(saved, monkeypatch):
    monkeypatch.setattr(text_files, "FREE_EXPANSION", 1000)
    with pytest.raises(InputError, match="expands to over 200 times"):
        read(saved(gzip.compress(CLEAN.encode() + b"\n" * 2_000_000)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_job_text_is_decoded_alike(saved, encoding):
    assert text_files.read_text(saved("a = 'é'\r\nb\r".encode(encoding))) == "a = 'é'\nb\n"


def column_of(saved, cells, delimiter=",", **keys):
    """The values that are read from these cells."""
    frame = pd.DataFrame({"id": range(len(cells)), "x": cells, "y": range(len(cells))})
    path = saved(frame.to_csv(index=False, sep=delimiter))
    return read(path, ask(fixed="x"), **keys).sample(0).matrices["x"][:, 0].tolist()


@pytest.mark.parametrize(
    ("cells", "keys", "values"),
    [
        (["1.234", "5"], {}, [1.234, 5]),
        (["1,234.5", "1,234", "+2e3"], {}, [1234.5, 1234, 2000]),
        (["1.234,5", "1.234", "−0,5"], {}, [1234.5, 1234, -0.5]),
        (["1 234,5", "7"], {}, [1234.5, 7]),
        (["1,234", "5"], {"decimal": "."}, [1234, 5]),
        (["1,234", "5"], {"decimal": ","}, [1.234, 5]),
        (["TRUE", "false"], {}, [1, 0]),
        (["1970-01-02", "1970-01-03 12:00"], {}, [1, 2.5]),
        (["13/01/1970", "1/2/1970"], {}, [12, 31]),
        (["01/13/1970", "1/2/1970"], {}, [12, 1]),
        (["02.01.1970", "01.02.1970"], {}, [1, 31]),
        (["02JAN1970", "01feb1970"], {}, [1, 31]),
        (["Jan 2, 1970", "Feb 1, 1970"], {}, [1, 31]),
        (["02/01/70", "01/02/70"], {"date_format": "%d/%m/%y"}, [1, 31]),
    ],
)
def test_numbers_and_dates_as_written(saved, cells, keys, values):
    assert column_of(saved, cells, **keys) == values


@pytest.mark.parametrize(
    ("cells", "delimiter", "message"),
    [
        (["5", "1,234"], ",", 'row 3: "x" is "1,234", which may be a decimal or thousands'),
        (["5", "1.234"], ";", "may be a decimal or thousands"),
        (["0,5", "1.234"], ";", "Say which is the decimal mark"),
        (["01/02/2020", "03/04/2020"], ",", "whether the day or the month comes first"),
        (["13/02/2020", "02/13/2020"], ",", "date"),
        (["01/02/20", "13/04/20"], ",", "date_format"),
        (["2020-01-01", "2020-02-30"], ",", 'row 3: "x" is "2020-02-30", which is not a date'),
        (["2020-01-01", "43831"], ",", 'row 3: "x" is "43831", but row 2 has the date'),
    ],
)
def test_ambiguity_is_never_guessed(saved, cells, delimiter, message):
    with pytest.raises(InputError, match=message):
        column_of(saved, cells, delimiter)


def test_dates_serve_as_time(saved):
    frame = visits().assign(day=lambda f: pd.Timestamp("1970-01-01") + pd.to_timedelta(f.week, "D"))
    clean = content(read(frame, time="week"))
    for source in (frame, frame.assign(day=frame.day.dt.date), saved(frame)):
        assert content(read(source, time="day")) == clean


@pytest.mark.parametrize("missing", [[999, "unknown"], {"Y": 999, "dose": ["unknown"]}])
def test_declared_codes_are_missing_but_never_as_ids(saved, missing):
    frame = visits().assign(id=lambda f: f.id + 990)
    coded = frame.assign(y=frame.y.fillna(999), dose=frame.dose.astype(object).fillna("Unknown"))
    for source in (coded, saved(coded)):
        prepared = read(source, missing=missing)
        assert content(prepared) == content(read(frame))
        assert "1 in dose, 2 in y" in said(prepared)


def test_misspelt_column_of_codes_is_refused():
    with pytest.raises(InputError, match='Did you mean "dose"'):
        read(visits(), missing={"doze": [999]})


def test_what_may_be_a_slip_of_the_keys_is_a_caution(saved):
    stray = read(saved(with_cell("week", "4?")), ask(fixed="C(week)"))
    assert 'Row 32 of "week" has "4?" among numbers' in stray.cautions[0]
    frame = visits().astype({"id": str}).replace({"id": {"1": "ab", "2": "AB"}})
    assert "are different subjects: AB, ab" in read(frame).cautions[0]


def test_named_levels_are_taken_literally(saved):
    frame = visits().replace({"drug": "AA", "placebo": "Aa", "régime": "NA"})
    prepared = read(saved(frame), ask(fixed="C(arm, levels=['AA', 'Aa', 'NA'])"), time="week")
    [matrix] = prepared.sample(0).matrices.values()
    np.testing.assert_array_equal(matrix, np.c_[frame.arm == "Aa", frame.arm == "NA"])


@pytest.mark.parametrize(
    "ids", [["7", "007"], [str(2**53), str(2**53 + 1)], ["9" * 30, "9" * 29 + "8"]]
)
def test_subject_ids_stay_apart(saved, ids):
    frame = pd.DataFrame({"id": ids * 2, "y": [0, 1, 1, 0]})
    assert sorted(read(saved(frame), ask(fixed="1")).subject_ids(0)) == sorted(ids)


def test_one_stray_byte_does_not_turn_utf8_into_a_code_page(saved):
    lines = CLEAN.encode().split(b"\n")
    lines[30] += b"\xa0"
    with pytest.raises(InputError, match="mostly UTF-8, but line 31 "):
        read(saved(b"\n".join(lines)))


def test_a_fault_after_a_guess_at_the_code_page_mentions_the_guess(saved):
    with pytest.raises(InputError, match=r"read as cp1252\) has no column"):
        read(saved(CLEAN.replace("dose", "dávkař").encode("cp1250")), ask(fixed="dávkař"))


def test_an_archive_or_columns_set_apart_by_spaces_are_named(saved):
    with pytest.raises(InputError, match="Unpack it"):
        read(saved(lzma.compress(CLEAN.encode())))
    with pytest.raises(InputError, match="header is one cell"):
        read(saved(CLEAN.replace(",", " ")))
