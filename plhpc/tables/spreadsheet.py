"""Tables as CSV, at full precision, with no cell that a spreadsheet would run."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value  # The mark by which spreadsheets know text.
    return value


def render_rows(rows: Iterable[Sequence[Any]]) -> str:
    """Floats take the shortest digits that read back exactly, and NaN is blank."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def render(data: Mapping[str, Any]) -> str:
    """Equally long columns, by heading."""
    return render_rows([list(data), *zip(*data.values(), strict=True)])
