"""CSV and its relatives, a few megabytes at a time."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from plhpc.data.limits import MOST_LINE_CHARACTERS
from plhpc.data.notes import Note
from plhpc.data.readers.table import HEADER_ROWS, Piece, SourceTable, find_columns, find_header
from plhpc.data.text import excerpt
from plhpc.data.text_files import detect_encoding, not_text, open_text
from plhpc.design import Integers
from plhpc.errors import InputError
from plhpc.tables.display import counted

CHUNK_CHARACTERS = 8_000_000
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_LINES_IN_A_CELL = 1_000


def read_delimited(
    path: Path, wanted: Collection[str], declared_encoding: str | None
) -> SourceTable:
    encoding = detect_encoding(path, declared_encoding)
    with open_text(path, encoding) as text:
        lines = [_line(text, path.name) for _ in range(HEADER_ROWS)]
    if not "".join(lines).strip():
        raise InputError(f"{path.name} is empty.")
    if "\0" in lines[0] or "".join(lines).count("\0") > HEADER_ROWS:
        raise not_text(path)
    candidates = [
        (start, delimiter, *_record(lines[start:], delimiter))
        for start in range(len(lines))
        for delimiter in _DELIMITERS
    ]
    start, delimiter, header, length = candidates[find_header(wanted, [c[2] for c in candidates])]
    guessed = encoding == "cp1252" != declared_encoding
    # A guessed code page is often the cause of a later error, so every message names it.
    source = f"{path.name} (read as cp1252)" if guessed else path.name
    if row_names := _has_row_names(header, lines[start:], delimiter):
        header = ["", *header]
    positions, notes = find_columns(wanted, header, source)
    detected = {
        f"{encoding} text": encoding != "utf-8",
        f"{_DELIMITERS[delimiter]} between cells": delimiter in ";|",
        f"its header in row {start + 1}": start > 0,
        "R's row names before its first column": row_names,
    }
    found = f"{path.name} has {', '.join(trait for trait, seen in detected.items() if seen)}."
    if guessed:
        advice = "The code page is a guess: if labels look wrong, set encoding."
        notes.insert(0, Note(f"{found} {advice}", "warning"))
    elif any(detected.values()):
        notes.insert(0, Note(found))
    named = max(k + 1 for k, name in enumerate(header) if name.strip() or not k)
    body = _Body(path.name, delimiter, len(header), named, positions)

    def pieces() -> Iterator[Piece]:
        with open_text(path, encoding) as text:
            for _ in range(start + length):
                text.readline()
            row = start + 2
            while chunk := _chunk(text, path.name):
                piece, row = body.parse(chunk, row)
                if len(piece.rows):
                    yield piece

    return SourceTable(source, header, positions.keys(), pieces, notes, semicolons=delimiter == ";")


def _line(text: IO[str], source: str) -> str:
    line = text.readline(MOST_LINE_CHARACTERS)
    if len(line) == MOST_LINE_CHARACTERS:
        raise InputError(f"{source} has a line of over {MOST_LINE_CHARACTERS:,} characters.")
    return line


def _record(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """The cells of the first record, and the number of lines that it takes."""
    reader = csv.reader(lines[:10], delimiter=delimiter)
    try:
        return next(reader, []), reader.line_num
    except csv.Error:
        return [], 1


def _has_row_names(header: list[str], lines: list[str], delimiter: str) -> bool:
    """Whether this is R's `write.table`, which by default gives row names no cell in the header.

    A row may also be too long by mistake, so the names must be in quotes, or count up among tabs.
    """
    body = [line for line in lines[1:] if line.strip()]
    records = [_record([line], delimiter)[0] for line in body]
    if {len(record) for record in records} != {len(header) + 1}:
        return False
    names = [record[0] for record in records]
    if len(set(names)) < len(names) or not any(record[-1].strip() for record in records):
        return False
    quoted = all(line.startswith('"') for line in (lines[0], *body))
    return quoted or (delimiter == "\t" and all(map(str.isdecimal, names)))


def _chunk(text: IO[str], source: str) -> str:
    """Whole lines, continued to the end of any cell that has line breaks within its quotes."""
    parts = [text.read(CHUNK_CHARACTERS), _line(text, source)]
    quotes = sum(part.count('"') for part in parts)
    while quotes % 2 and parts[-1] and len(parts) < _LINES_IN_A_CELL:
        parts.append(_line(text, source))
        quotes += parts[-1].count('"')
    return "".join(parts)


@dataclass(frozen=True)
class _Body:
    source: str
    delimiter: str
    width: int
    named: int
    """The width without any unnamed columns at the end."""
    positions: Mapping[str, int]

    def parse(self, chunk: str, first: int) -> tuple[Piece, int]:
        """A chunk whose first row has this number, and the number of the row after it."""
        table, uneven = self._read(chunk)
        rows = np.arange(first, first + table.num_rows + len(uneven))
        following = first + len(rows)
        rows = np.delete(rows, [number - 1 for number in uneven])
        if mended := {n: self._mend(line, first + n - 1) for n, line in uneven.items()}:
            extra = [pa.array(cells, pa.string()) for cells in zip(*mended.values(), strict=True)]
            rows = np.concatenate([rows, [first + n - 1 for n in mended]])
            table = pa.concat_tables([table, pa.table(extra, schema=table.schema)])
            table, rows = table.take(np.argsort(rows)), np.sort(rows)
        if '"' in chunk:
            self._refuse_open_quote(table, rows)
        cells = {name: table.column(k).combine_chunks() for name, k in self.positions.items()}
        if "\0" in chunk:
            self._refuse_nul(cells, rows)
        return Piece(rows, cells), following

    def _read(self, chunk: str) -> tuple[pa.Table, dict[int, str]]:
        """The rows that are as wide as the header, and the others' text by their number."""
        uneven: dict[int, str] = {}

        def set_aside(row: Any) -> str:
            uneven[row.number] = row.text
            return "skip"

        data, names = chunk.encode(), [str(k) for k in range(self.width)]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid as error:
            raise InputError(f"{self.source} cannot be read as a table: {error}") from None
        return table, uneven

    def _mend(self, line: str, row: int) -> list[str]:
        """Even out a row, but only by blanks: a short row may have lost any of its cells."""
        cells, _ = _record([line], self.delimiter)
        if not line.replace(self.delimiter, "").strip(' \t\x1a"'):
            return [""] * self.width
        if len(cells) >= self.named and not "".join(cells[self.named :]).strip():
            return cells[: self.named] + [""] * (self.width - self.named)
        raise InputError(
            f"{self.source}, row {row} has {counted(len(cells), 'cell')}, but the header has "
            f"{self.width}: {excerpt(line)}. Complete or remove the row, and put quotes around "
            f"any cell with {_DELIMITERS[self.delimiter]} in it."
        )

    def _refuse_nul(self, cells: Mapping[str, pa.Array], rows: Integers) -> None:
        for name, column in cells.items():
            if (at := pc.index(pc.match_substring(column, "\0"), True).as_py()) >= 0:
                raise InputError(
                    f'{self.source}, row {rows[at]}: "{name}" is {excerpt(column[at].as_py())}, '
                    "with a NUL character, which an editor may not show. Type the cell again."
                )

    def _refuse_open_quote(self, table: pa.Table, rows: Integers) -> None:
        """A quote that is never closed swallows the rows after it, even in an unused column."""
        mark = re.escape(self.delimiter)
        whole_row = rf"\n(?:[^\n{mark}]*{mark}){{{min(self.width - 1, 500)}}}"
        for column in table.columns:
            if not any(
                b"\n" in (part.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
                for part in column.chunks
            ):
                continue
            at = pc.index(pc.match_substring_regex(column, whole_row), True).as_py()
            if at >= 0:
                raise InputError(
                    f"{self.source}, row {rows[at]}: a quote opens and is not closed, so the cell "
                    f"takes in the rows below it: {excerpt(column[at].as_py())}. Close the quote."
                )
