"""Subject ids, kept exactly as written and put in an order that ignores the order of rows."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from plhpc.data.columns.cells import matches, trim
from plhpc.data.notes import Note
from plhpc.data.options import ID_SEPARATOR
from plhpc.data.text import listing
from plhpc.design import Booleans, Integers
from plhpc.errors import InputError

_MISSING = pa.array(["", ".", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL"])
_PLAIN_WHOLE = r"(?:0|[1-9]\d{0,17})"
_ROUNDED = r"\d\.\d+E\+\d\d"


@dataclass
class Subjects:
    """Counts the rows of each id over all pieces, and then numbers the subjects.

    Ids are ordered by length and then as text. Plain whole numbers have that order too, so they
    are held as integers, which is far faster and gives the same numbering.
    """

    source: str
    name: str
    _tallies: list[tuple[NDArray[Any], Integers]] = field(default_factory=list)
    _ids: NDArray[Any] = field(init=False)

    def add(self, cells: pa.Array, rows: Integers) -> None:
        ids, _ = read_ids(cells, rows, self.source, self.name)
        if ids.dtype == object:
            position, distinct = pd.factorize(ids)
            self._tallies.append((distinct, np.bincount(position)))
        else:
            self._tallies.append(np.unique(ids, return_counts=True))
        if sum(len(counts) for _, counts in self._tallies) > 3 * len(self._tallies[0][1]):
            self._merge()  # so that memory follows the subjects, not the rows

    def conclude(self) -> Integers:
        """(subjects,) the rows of each, in order."""
        self._merge()
        ids, counts = self._tallies.pop()
        order = np.argsort(ids)
        if ids.dtype == object:
            order = order[np.argsort([len(text) for text in ids[order]], kind="stable")]
        self._ids = ids[order]
        return counts[order]

    def number(self, cells: pa.Array, rows: Integers) -> Integers:
        """(rows,) each row's subject, or -1 where the id is missing or is none of these."""
        ids, present = read_ids(cells, rows, self.source, self.name)
        numbers = np.full(len(cells), -1)
        if object in (self._ids.dtype, ids.dtype):
            numbers[present] = self._index.get_indexer(pd.Index(_as_text(ids), dtype=object))
        elif len(self._ids):
            nearest = np.searchsorted(self._ids, ids).clip(max=len(self._ids) - 1)
            numbers[present] = np.where(self._ids[nearest] == ids, nearest, -1)
        return numbers

    def notes(self) -> list[Note]:
        """Warn if two ids may be one subject, typed in two ways."""
        if self._ids.dtype != object:
            return []
        folded = self._index.str.casefold().str.replace(r"^0+(?=.)|\.0+$", "", regex=True)
        if not (repeated := folded.duplicated()).any():
            return []
        alike = self._index[folded == folded[int(repeated.argmax())]]
        apart = "Ids that differ only in letter case or zeros are different subjects"
        return [Note(f"{apart}: {listing(list(alike))}.", "warning")]

    def matching(self, pattern: re.Pattern[str], numbers: Integers) -> list[str]:
        """List the ids of those among these subjects in which a pattern is found."""
        return list(filter(pattern.search, self._ids[numbers])) if self._ids.dtype == object else []

    def id(self, number: int) -> str:
        return str(self._ids[number])

    def ids(self, numbers: Integers) -> list[str]:
        return list(map(str, self._ids[numbers].tolist()))

    def as_bytes(self, numbers: Integers) -> bytes:
        """Encode these subjects' ids for a digest."""
        ids = self._ids[numbers]
        return (
            json.dumps(ids.tolist()).encode()
            if ids.dtype == object
            else ids.astype("<i8").tobytes()
        )

    @cached_property
    def _index(self) -> "pd.Index[str]":
        return pd.Index(_as_text(self._ids), dtype=object)

    def _merge(self) -> None:
        if len(self._tallies) == 1:
            return
        ids = [part for part, _ in self._tallies]
        if any(part.dtype == object for part in ids):
            ids = [_as_text(part) for part in ids]
        position, distinct = pd.factorize(np.concatenate(ids))
        counts = np.bincount(position, np.concatenate([counts for _, counts in self._tallies]))
        self._tallies = [(distinct, counts.astype(np.int64))]


def joined_ids(parts: Mapping[str, pa.Array], rows: Integers, source: str) -> pa.Array:
    """(rows,) one id from several columns, such as "Leuven/7". It is missing if any part is."""
    texts = []
    for name, cells in parts.items():
        ids, present = read_ids(cells, rows, source, name)
        text = pa.array(ids).cast(pa.string()).take(pa.array(present.cumsum() - 1, mask=~present))
        texts.append(
            pc.replace_substring_regex(text, r"[/\\]", r"\\\0")
        )  # a/b and c is not a and b/c
    return pc.binary_join_element_wise(*texts, ID_SEPARATOR)


def read_ids(
    cells: pa.Array, rows: Integers, source: str, name: str
) -> tuple[NDArray[Any], Booleans]:
    """The ids that are present, as integers or else as texts, and (rows,) where they are."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_floating(cells.type):
        values = cells.to_numpy(zero_copy_only=False)
        _refuse_rounded(np.abs(values) >= 2 / np.finfo(values.dtype).eps, cells, rows, source, name)
        cells = pa.array(values, from_pandas=True)
        if np.array_equal(values, np.rint(values), equal_nan=True):
            cells = cells.cast(pa.int64())
    if pa.types.is_signed_integer(cells.type):
        given, present = cells, np.ones(len(cells), dtype=bool)
        if cells.null_count:
            given, present = cells.drop_null(), cells.is_valid().to_numpy(zero_copy_only=False)
        ids = given.to_numpy().astype(np.int64, copy=False)
        if not (ids < 0).any():
            return ids, present
    words = trim(cells).fill_null("")
    present = ~pc.is_in(words, _MISSING).to_numpy(zero_copy_only=False)
    words = words.filter(present)
    if matches(words, _PLAIN_WHOLE).all():
        return words.cast(pa.int64()).to_numpy(), present
    _refuse_rounded(matches(words, _ROUNDED), words, rows[present], source, name)
    return words.to_numpy(zero_copy_only=False), present


def _refuse_rounded(
    rounded: Booleans, cells: pa.Array, rows: Integers, source: str, name: str
) -> None:
    if rounded.any():
        at = int(rounded.argmax())
        raise InputError(
            f'{source}, row {rows[at]}: the subject "{name}" is {cells[at]}, a '
            "number too long to have kept all its digits. Store the ids as text."
        )


def _as_text(ids: NDArray[Any]) -> NDArray[np.object_]:
    return ids if ids.dtype == object else ids.astype(str).astype(object)
