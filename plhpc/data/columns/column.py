"""What a column holds, and its cells as numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from plhpc.data.columns.cells import as_written, holds_numbers, is_dates, read_texts, typed_numbers
from plhpc.data.columns.parsing import parse_dates, parse_numbers
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.text import as_number, excerpt, fold, label, listing
from plhpc.design import Booleans, Floats, Integers
from plhpc.errors import InputError


@dataclass(frozen=True)
class DataColumn:
    name: str
    kind: Literal["number", "date", "text"] = "number"
    notation: str = "."
    """The decimal mark, or the pattern of dates."""
    labels: tuple[str, ...] = ()
    ordered: bool = False
    """Whether the source says that the labels are in order."""

    def show(self, value: float) -> str:
        if self.kind == "date" and abs(value) < 1e6:
            return str(np.datetime64(round(value * 86_400), "s")).removesuffix("T00:00:00")
        return self.labels[int(value)] if self.kind == "text" else label(value)

    def locate(self, level: str | float) -> float:
        """The value that stands for a level, or NaN if the column has no such label."""
        if self.kind == "date" and isinstance(level, str):
            return float(parse_dates(pa.array([level]), "ISO8601")[0])
        if self.kind != "text":
            return as_number(level)
        for key in (label(level), fold(label(level)), as_number(level)):
            if key in self._positions:
                return self._positions[key]
        return math.nan

    def among(self, values: Floats, texts: Sequence[str]) -> Booleans:
        """(rows,) where the values stand for one of these texts. A missing value stands for ""."""
        found = np.isin(values, [self.locate(text) for text in texts if text])
        return found | np.isnan(values) if "" in texts else found

    def convert(
        self, cells: pa.Array, usage: ColumnUsage, source: str, rows: Integers
    ) -> tuple[Floats, int]:
        """(rows,) values, and the number of cells that held a declared missing code."""
        codes = [c for c in map(as_number, usage.missing) if not math.isnan(c)]
        if self.kind == "date" and holds_numbers(cells) and not is_dates(cells):
            cells = as_written(cells).cast(pa.string())
        if self.kind != "text" and holds_numbers(cells):
            values, coded = typed_numbers(cells), 0
        else:
            texts = read_texts(cells, usage)
            parsed = self._parse(texts.words)
            if np.isnan(parsed).any():
                at, word = texts.first(np.isnan(parsed))
                raise InputError(
                    f'{source}, row {rows[at]}: "{self.name}" is {excerpt(word)}, {self._fault()}'
                )
            values, coded = texts.spread(parsed), texts.coded
        if codes and self.kind == "number":
            declared = np.isin(values, codes)
            values, coded = np.where(declared, np.nan, values), coded + int(declared.sum())
        values = values + 0.0  # a copy, with no -0
        values[np.isnan(values)] = np.nan  # which has many patterns
        if (huge := (values > 1e100) | (values < -1e100)).any():
            at = int(huge.argmax())
            raise InputError(
                f'{source}, row {rows[at]}: "{self.name}" is {values[at]:g}, which no model can '
                "fit. Correct the row, or leave the cell blank."
            )
        return values, coded

    def _parse(self, words: pa.Array) -> Floats:
        if self.kind == "text":
            return np.array([self.locate(word) for word in words.to_pylist()], dtype=np.float64)
        return (parse_dates if self.kind == "date" else parse_numbers)(words, self.notation)

    def _fault(self) -> str:
        if self.kind == "text":
            return f"but its levels are {listing(self.labels)}."
        if self.kind == "date":
            return f'which is not a date of the form "{self.notation}". Correct the row.'
        return f'which is not a number with "{self.notation}" as decimal mark. Correct the row.'

    @cached_property
    def _positions(self) -> dict[str | float, float]:
        places = [(text, float(k)) for k, text in enumerate(self.labels)]
        positions: dict[str | float, float] = {}
        for spell in (as_number, fold, str):  # the more exact spelling wins
            positions |= {spell(text): k for text, k in places if spell(text) == spell(text)}
        return positions
