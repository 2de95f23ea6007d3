"""The wanted columns of a data frame in an R file. This module needs the extra `r`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from rdata.parser import RObject, RObjectType

from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.readers.dates import SECONDS_A_DAY, first_days, timestamps
from plhpc.data.readers.extras import choose
from plhpc.data.readers.frames import in_memory
from plhpc.data.readers.r_objects import pairs, parse, strings
from plhpc.data.readers.table import SourceTable, count_matches, find_columns
from plhpc.data.text_files import decode
from plhpc.errors import InputError

_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


def read_r(path: Path, wanted: Collection[str], options: DataOptions) -> SourceTable:
    frames = _frames(_Vector(parse(path), options.encoding), path.stem)
    fits = [count_matches(wanted, frame.texts("names")) for frame in frames.values()]
    chosen = list(frames)[choose(path.name, "data frame", list(frames), fits, options.sheet)]
    header, members = frames[chosen].texts("names"), frames[chosen].members()
    positions, notes = find_columns(wanted, header, path.name)
    if len(frames) > 1:
        notes.insert(0, Note(f'{path.name}: read the data frame "{chosen}".'))
    cells, labels = {}, {}
    for name, k in positions.items():
        if (column := members[k].cells()) is None:
            raise InputError(
                f'{path.name}: "{name}" is a list, a matrix or the like, and not one value a row.'
            )
        cells[name], labels[name] = column, members[k].labels()
    rows = max(map(len, cells.values()), default=0)
    table = in_memory(path.name, header, cells, rows, notes)
    labels = {name: found for name, found in labels.items() if found}
    return replace(table, labels=labels, prefers_codes=True)


def _frames(top: "_Vector", stem: str) -> dict[str, "_Vector"]:
    """What `saveRDS` wrote, the members of a list that it wrote, or what `save` wrote."""
    objects = {name: replace(top, stored=each) for name, each in pairs(top.stored).items()}
    if "data.frame" in top.texts("class"):
        objects = {stem: top}
    elif top.stored.info.type == RObjectType.VEC:
        objects = dict(zip(top.texts("names"), top.members(), strict=False))
    return {name: each for name, each in objects.items() if "data.frame" in each.texts("class")}


@dataclass(frozen=True)
class _Vector:
    stored: RObject
    encoding: str | None

    def attribute(self, name: str) -> "_Vector | None":
        found = pairs(self.stored.attributes).get(name)
        return None if found is None else replace(self, stored=found)

    def texts(self, attribute: str) -> list[str]:
        found = self.attribute(attribute)
        return [text or "" for text in found.values().tolist()] if found else []

    def members(self) -> list["_Vector"]:
        return [replace(self, stored=member) for member in self.stored.value]

    def values(self) -> Any:
        """(length,) as stored: floats with NaN for NA, or texts with None."""
        if self.stored.info.type != RObjectType.STR:
            return np.ma.filled(self.stored.value * 1.0, np.nan)
        stored = list(strings(self.stored))
        texts = {text: decode(text, self.encoding) for text in set(stored) if text is not None}
        return np.array([None if text is None else texts[text] for text in stored], dtype=object)

    def labels(self) -> dict[Any, str]:
        """The value labels that haven keeps from SPSS, Stata and SAS."""
        if not (codes := self.attribute("labels")):
            return {}
        return dict(zip(codes.values().tolist(), codes.texts("names"), strict=False))

    def cells(self) -> pa.Array | None:
        """The column as its class means it, or None if it has not one value a row."""
        classes, kind, shape = self.texts("class"), self.stored.info.type, self.attribute("dim")
        if "POSIXlt" in classes:
            second, minute, hour, day, month, year = (m.values() for m in self.members()[:6])
            clock = (second + 60 * minute + 3600 * hour) / SECONDS_A_DAY
            return pa.array(timestamps(first_days(12 * (year - 70) + month) + day - 1 + clock))
        if kind not in (*_NUMBERS, RObjectType.STR) or (shape and shape.values()[1:].prod() != 1):
            return None
        if "integer64" in classes:  # the package bit64 keeps long ids in the bits of doubles
            whole = np.asarray(self.stored.value, dtype=np.float64).view(np.int64)
            return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
        values = self.values()
        absent = self._user_missing(values)
        if kind == RObjectType.STR:
            return pa.array(values, pa.string(), mask=absent)
        values = np.where(absent, np.nan, values)
        if "factor" in classes:
            codes = pa.array(values - 1, from_pandas=True).cast(pa.int32())
            levels = pa.array(self.texts("levels"), pa.string())
            return pa.DictionaryArray.from_arrays(codes, levels, ordered="ordered" in classes)
        if "POSIXct" in classes:
            return pa.array(timestamps(values / SECONDS_A_DAY))
        if {"yearmon", "yearqtr"} & {*classes}:
            return pa.array(timestamps(first_days(12 * (values - 1970))))
        if "dates" in classes and (origin := self.attribute("origin")):  # of the package chron
            month, day, year = origin.values()
            values = values + first_days(np.array(12 * (year - 1970) + month - 1)) + day - 1
        return pa.array(timestamps(values) if {"Date", "dates"} & {*classes} else values)

    def _user_missing(self, values: Any) -> Any:
        """(length,) where a value is one that SPSS declared missing."""
        absent = np.zeros(len(values), dtype=bool)
        if codes := self.attribute("na_values"):
            absent |= np.isin(values, codes.values())
        if (span := self.attribute("na_range")) and values.dtype != object:
            low, high = span.values()
            absent |= (low <= values) & (values <= high)
        return absent
