"""The cells of one column in one piece: trimmed, and with missing values marked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.text import fold, label
from plhpc.design import Booleans, Floats, Integers

MISSING = ("", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "._")
_SPECIAL_MISSING = tuple(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")  # SAS, Stata
_PADDING = " \t\r\n\u00a0\u2007\u202f\u3000\u200b\ufeff\x1a"
_TICKS_A_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


@dataclass(frozen=True)
class Texts:
    """Cells as their distinct texts, so that each is examined once."""

    words: pa.Array
    """(distinct,) with no missing value among them."""
    position: Integers
    """(rows,) in `words`, or -1 where missing."""
    coded: int
    """How many cells held one of the job's own missing codes."""

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self.position + 1, minlength=len(self.words) + 1)[1:]

    def spread(self, values: Floats) -> Floats:
        """(rows,) from one value for each word."""
        return np.append(values, np.nan)[self.position]

    def first(self, among: Booleans) -> tuple[int, str]:
        """The position and text of the first cell whose word is marked."""
        at = int(np.append(among, False)[self.position].argmax())
        return at, self.words[self.position[at]].as_py()


def is_dates(cells: pa.Array) -> bool:
    return pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type)


def holds_numbers(cells: pa.Array) -> bool:
    """Whether the source itself typed these cells as numbers, dates or durations."""
    kinds = pa.types
    tests = (kinds.is_floating, kinds.is_integer, kinds.is_boolean, kinds.is_duration)
    return any(test(cells.type) for test in tests) or is_dates(cells)


def typed_numbers(cells: pa.Array) -> Floats:
    """(rows,) with dates as days since 1970, and durations as days."""
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
        return typed_numbers(cells.cast(pa.int64())) / _TICKS_A_DAY[cells.type.unit]
    if pa.types.is_float32(cells.type):
        cells = cells.cast(pa.string()).cast(pa.float64())  # 0.1, and not 0.10000000149
    if cells.null_count:
        cells = cells.cast(pa.float64(), safe=False)
    return cells.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)


def as_written(cells: pa.Array) -> pa.Array:
    """Cells as text, with whole numbers in full and with no decimal point."""
    if not pa.types.is_floating(cells.type):
        return cells
    distinct, position = np.unique(typed_numbers(cells), return_inverse=True)
    return pa.array(map(label, distinct.tolist()), pa.string()).take(position)


def trim(words: pa.Array) -> pa.Array:
    words = pc.utf8_trim(words.cast(pa.string()), _PADDING)
    if pc.any(pc.starts_with(words, '"')).as_py():  # quotes that followed a space after the comma
        words = pc.replace_substring_regex(words, r'^"\s*([^"]*?)\s*"$', r"\1")
    return words


def read_texts(cells: pa.Array, usage: ColumnUsage) -> Texts:
    if not pa.types.is_dictionary(cells.type):
        cells = cells.cast(pa.string()).dictionary_encode()
    words = trim(cells.dictionary).fill_null("")
    position = cells.indices.cast(pa.int64()).fill_null(len(words)).to_numpy()
    counts = np.bincount(position, minlength=len(words) + 1)[:-1]
    lower = pc.utf8_lower(words)
    declared = {fold(level) for level in usage.declared if isinstance(level, str)}
    blank = _among(lower, [m for m in MISSING + _SPECIAL_MISSING if m not in declared])
    coded = _among(lower, [label(code).strip().lower() for code in usage.missing])
    keep = ~(blank | coded) & (counts > 0)
    renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
    return Texts(words.filter(keep), renumbered[position], int(counts[coded & ~blank].sum()))


def is_blank(cells: pa.Array) -> Booleans:
    if holds_numbers(cells):
        return np.isnan(typed_numbers(cells))
    return read_texts(cells, ColumnUsage()).position < 0


def matches(words: pa.Array, pattern: str) -> Booleans:
    found = pc.match_substring_regex(words, f"^(?:{pattern})$", ignore_case=True)
    return found.to_numpy(zero_copy_only=False)


def _among(words: pa.Array, known: list[str]) -> Booleans:
    return pc.is_in(words, pa.array(known, pa.string())).to_numpy(zero_copy_only=False)
