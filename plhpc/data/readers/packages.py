"""The data files of SAS, Stata, SPSS and R."""

import bz2
import gzip
import lzma
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.readers.extras import choose, reading
from plhpc.data.readers.frames import read_frame
from plhpc.data.readers.table import SourceTable, count_matches, find_columns
from plhpc.data.text import as_number, fold, label, listing
from plhpc.data.text_files import check_expansion

READSTAT = {
    ".sas7bdat": ("a SAS file", "read_sas7bdat"),
    ".xpt": ("a SAS transport file", "read_xport"),
    ".dta": ("a Stata file", "read_dta"),
    ".sav": ("an SPSS file", "read_sav"),
    ".zsav": ("an SPSS file", "read_sav"),
}
_COMPRESSED: Mapping[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}


def read_statistical(
    path: Path, usages: Mapping[str, ColumnUsage], settings: DataOptions
) -> SourceTable:
    kind, function = READSTAT[path.suffix.lower()]
    with reading(path, kind, "pyreadstat", "stats") as pyreadstat:
        read = getattr(pyreadstat, function)
        _, about = read(str(path), metadataonly=True, encoding=settings.encoding)
        positions, _ = find_columns(usages, about.column_names, path.name)
        stored = {about.column_names[k]: usages[name] for name, k in positions.items()}
        check_expansion(path, (about.number_rows or 0) * len(stored))
        frame, _ = read(str(path), usecols=list(stored), encoding=settings.encoding)
    labelled, notes = [], []
    for name, usage in stored.items():
        if about.readstat_variable_types[name] == "float":
            frame[name] = frame[name].astype(np.float32)
        labels = about.variable_value_labels.get(name, {})
        words = {fold(code) for code in usage.missing if isinstance(code, str)}
        gone = frame[name].isin([code for code, text in labels.items() if fold(text) in words])
        if gone.any():
            frame[name] = frame[name].mask(gone)
            notes.append(Note(f"Value labels read as missing: {gone.sum():,} in {name}."))
        if (categories := _categories(frame[name], labels, usage)) is not None:
            frame[name] = categories
            labelled.append(name)
        elif labels:
            notes += _labelled_numbers(frame[name], labels, usage)
    if labelled:
        notes.append(Note(f"Value labels read as categories, in code order: {listing(labelled)}."))
    table = read_frame(frame, usages, path.name)
    return replace(table, header=about.column_names, notes=[*table.notes, *notes])


def _categories(codes: "pd.Series[Any]", labels: Mapping[Any, str], usage: ColumnUsage) -> Any:
    """The labels in place of the codes, unless the job uses the codes or some have no label."""
    if not labels or usage.numeric or (usage.declared and not usage.names_words):
        return None
    used = _used(codes, usage)
    if not usage.names_words and any(code not in labels for code in used):
        return None
    names = {code: labels.get(code, label(code)) for code in used}
    return pd.Categorical(codes.map(names), list(dict.fromkeys(names.values())), ordered=True)


def _labelled_numbers(
    codes: "pd.Series[Any]", labels: Mapping[Any, str], usage: ColumnUsage
) -> list[Note]:
    """A caution where few values have labels, since those are often such as 98 for "refused"."""
    used = _used(codes, usage)
    named = [f"{label(code)} = {labels[code]}" for code in used if code in labels]
    if usage.declared or not 0 < len(named) < len(used):
        return []
    found = f'Only some values of "{codes.name}" have labels ({listing(named)}), and all are used.'
    return [Note(f"{found} List in missing any that stand for no answer.", "warning")]


def _used(codes: "pd.Series[Any]", usage: ColumnUsage) -> list[Any]:
    """The codes that occur and are not declared missing, in order."""
    missing = {*usage.missing, *map(as_number, usage.missing)}
    return [code for code in sorted(codes.dropna().unique()) if code not in missing]


def read_r(path: Path, usages: Mapping[str, ColumnUsage], settings: DataOptions) -> SourceTable:
    with reading(path, "an R file", "rdata", "r") as rdata:
        _check_size(path)
        classes = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
            "POSIXct": lambda s, _: pd.to_datetime(np.ma.filled(s * 1.0, np.nan), unit="s"),
            "integer64": _integer64,
        }
        read = rdata.read_rds if path.suffix.lower() == ".rds" else rdata.read_rda
        content = read(
            path, constructor_dict=classes, default_encoding=settings.encoding or "utf-8"
        )
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(name): f for name, f in objects.items() if isinstance(f, pd.DataFrame)}
    names = list(frames)
    fits = [count_matches(usages, list(map(str, frame.columns))) for frame in frames.values()]
    name = names[choose(path.name, "data frame", names, fits, settings.sheet)]
    table = read_frame(frames[name], usages, path.name)
    notes = [Note(f'{path.name}: read the data frame "{name}".')] if len(frames) > 1 else []
    return replace(table, notes=[*notes, *table.notes])


def _integer64(bits: Any, attributes: Any) -> Any:
    """The package bit64 keeps long ids in the bits of doubles."""
    values = np.asarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, mask=values == np.iinfo(np.int64).min)


def _check_size(path: Path) -> None:
    with path.open("rb") as file:
        if compression := _COMPRESSED.get(file.peek(2)[:2]):
            with compression.open(file) as expanded:
                while expanded.read(1 << 20):
                    check_expansion(path, expanded.tell())
