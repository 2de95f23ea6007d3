"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Collection
from functools import reduce
from pathlib import Path
from typing import Any

from plhpc.data.limits import MOST_SHEET_CELLS
from plhpc.data.notes import Note
from plhpc.data.readers.extras import choose, reading
from plhpc.data.readers.frames import from_objects, in_memory
from plhpc.data.readers.table import (
    HEADER_ROWS,
    SourceTable,
    count_matches,
    find_columns,
    find_header,
)
from plhpc.data.text import label, listing
from plhpc.data.text_files import check_expansion
from plhpc.errors import InputError

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read_workbook(path: Path, wanted: Collection[str], sheet: str | None) -> SourceTable:
    with reading(path, "a workbook", "python_calamine", "excel") as calamine:
        _check_size(path)
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        names = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [sheet] if sheet in names else names
        sheets = [book.get_sheet_by_name(name) for name in names]
        tops = [
            [
                [label(cell) if isinstance(cell, float) else str(cell) for cell in row]
                for row in each.to_python(skip_empty_area=False, nrows=HEADER_ROWS)
            ]
            or [[]]
            for each in sheets
        ]
        fits = [max(count_matches(wanted, row) for row in top) for top in tops]
        chosen = choose(path.name, "sheet", names, fits, sheet)
        start = find_header(wanted, tops[chosen])
        header = tops[chosen][start]
        positions, notes = find_columns(wanted, header, path.name)
        body = sheets[chosen].to_python(skip_empty_area=False)[start + 1 :]
        merged = _fill_merged(body, sheets[chosen], start + 1)
    if filled := [name for name, k in positions.items() if k in merged]:
        notes.append(Note(f"Merged cells count for each of their rows in {listing(filled)}."))
    if start or len(book.sheet_names) > 1:
        name = sheets[chosen].name
        notes.insert(
            0, Note(f'{path.name}: read the sheet "{name}", with its header in row {start + 1}.')
        )
    cells = {
        name: from_objects([None if row[k] == "" else row[k] for row in body])
        for name, k in positions.items()
    }
    return in_memory(path.name, header, cells, len(body), notes, first=start + 2)


def _fill_merged(body: list[list[Any]], sheet: Any, first: int) -> set[int]:
    """Copy each merged cell down, and return their columns. `body` begins at row `first`."""
    columns = set()
    for (top, left), (bottom, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        if first <= top < bottom and top - first < len(body) and left < len(body[0]):
            columns.add(left)
            for row in body[top - first + 1 : bottom - first + 1]:
                row[left] = body[top - first][left]
    return columns


def _check_size(path: Path) -> None:
    """The reader fills the whole rectangle out to the farthest cell, so a stray one is costly."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        check_expansion(path, sum(member.file_size for member in archive.infolist()))
        for member in (name for name in archive.namelist() if "worksheets/" in name):
            columns, last_row = {b"A"}, 0
            for cell in _FILLED_CELL.finditer(archive.read(member)):
                columns.add(cell[1])
                last_row = max(last_row, int(cell[2]))
            last_column = max(columns, key=lambda letters: (len(letters), letters))
            width = reduce(lambda number, letter: 26 * number + letter - 64, last_column, 0)
            if width * last_row > MOST_SHEET_CELLS:
                raise InputError(
                    f"{path.name} has a sheet that reaches {last_column.decode()}{last_row}, over "
                    f"the limit of {MOST_SHEET_CELLS:,} cells. Clear stray cells, or save as CSV."
                )
