import csv
import io
import math
from html.parser import HTMLParser

import numpy as np
import pytest
from markdown_it import MarkdownIt
from rich.cells import cell_len

from plhpc.tables import Column, Display, Table
from plhpc.tables.display import duration, format_number, p_values

AWKWARD = [
    "<script>alert(1)</script>",
    "=1+1",
    "a|b",
    "[red]x[/red]",
    "$(x) $y",
    "*a*_b_",
    "&lt;\\",
]


def table_of(names, values=None, sections=()):
    values = values or [1.5] * len(names)
    shown = [
        Column("Name", names, numeric=False),
        Column("Value", [format_number(v) for v in values]),
    ]
    return Table({"name": names, "value": np.array(values)}, Display("Title", shown, sections))


class Cells(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.cells, self.inside = set(), [], False
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "td":
            self.cells.append("")
            self.inside = True

    def handle_endtag(self, tag):
        self.inside &= tag != "td"

    def handle_data(self, data):
        if self.inside:
            self.cells[-1] += data


@pytest.mark.parametrize(
    "as_html", [Table.to_html, lambda t: MarkdownIt().enable("table").render(t.to_markdown())]
)
def test_labels_read_back_unchanged_from_html_and_markdown(as_html):
    parsed = Cells(as_html(table_of(AWKWARD)))
    assert parsed.cells[::2] == AWKWARD
    assert not parsed.tags & {"script", "em", "a"}


def test_latex_escapes_every_special_character():
    text = table_of(["[a]_b & 5% $x$ \\input{y} 0|1"], [-2.0]).to_latex()
    escaped = r"{[}a{]}\_b \& 5\% \$x\$ \textbackslash{}input\{y\} 0\textbar{}1 & $-$2.000 \\"
    assert escaped in text.splitlines()


def test_latex_spells_the_symbols_that_pdflatex_lacks():
    text = table_of(["β₂m ≥ 3, Δω"], [1.0]).to_latex()
    assert r"$\beta$\textsubscript{2}m $\geq$ 3, $\Delta$$\omega$ & " in text


def test_a_table_is_written_to_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert table_of(["a"], [1.0]).to_latex("~/t.tex") == (tmp_path / "t.tex").read_text()


def test_a_long_latex_table_can_break_across_pages():
    assert "longtable" in table_of(["a"] * 100).to_latex()
    assert "longtable" not in table_of(["a"] * 10).to_latex()


def test_csv_keeps_every_digit_and_no_formula(tmp_path):
    names = ["=1+1", "+cmd", "-1|0", "@x", " =2", "-1", 'a,"b"\nc']
    values = [1 / 3, -1e-300, 2.0**60, math.nan, 0.1 + 0.2, -0.5, 0.0]
    table_of(names, values).to_csv(tmp_path / "t.csv")
    _, *rows = csv.reader(io.StringIO((tmp_path / "t.csv").read_bytes().decode()))
    assert [row[0] for row in rows] == ["'" + name for name in names[:5]] + names[5:]
    np.testing.assert_array_equal([float(row[1] or "nan") for row in rows], values)


def test_text_keeps_to_its_width_and_loses_nothing():
    columns = [Column(f"c{j}", [f"{j}.25", f"-{j}00.125"]) for j in range(20)]
    names = Column("Name", ["short", "long" * 15], numeric=False)
    text = Table({}, Display("", [names, *columns])).to_text(width=70)
    assert max(map(len, text.splitlines())) <= 70
    assert {*names.cells, *(cell for c in columns for cell in c.cells)} <= set(text.split())


def test_numbers_line_up_on_the_decimal_point_beside_wide_letters():
    lines = table_of(["浮腫", "edema"], [1234.5, 0.0012]).to_text().splitlines()[3:5]
    assert [line.split()[1] for line in lines] == ["1234", "0.0012"]
    assert len({cell_len(line.split(".")[0]) for line in lines}) == 1


def test_a_label_cannot_drive_the_terminal():
    assert "\\x1b[2Ja\\nb" in table_of(["\x1b[2Ja\nb"]).to_text()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.444888, 0.05529, "0.445"),
        (0.00123456, 0.00021, "0.00123"),
        (4.4e-7, 5e-8, "4.40e-07"),
        (-0.00001, 0.3, "0.000"),
        (251405.1, 6632.0, "251405"),
        (math.nan, 1.0, ""),
        (math.inf, 1.0, "inf"),
        (0.0, math.nan, "0.000"),
    ],
)
def test_a_figure_shows_the_digits_that_its_error_supports(value, error, text):
    assert format_number(value, error) == text


def test_a_p_value_never_prints_as_zero():
    assert p_values([0.0, 0.00009, 0.0312, math.nan]) == ["<0.0001", "<0.0001", "0.0312", ""]


def test_durations_take_a_fitting_unit():
    assert [duration(s) for s in (0.42, 42, 420, 42000)] == ["0.42 s", "42 s", "7 min", "11.7 h"]
