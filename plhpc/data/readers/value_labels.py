"""Codes that have labels, as in Stata and SPSS, read in the way that the job uses them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plhpc.data.columns.cells import MISSING
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.notes import Note
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.text import as_number, fold, label, listing


def with_labels(table: SourceTable, usages: Mapping[str, ColumnUsage]) -> SourceTable:
    """These columns as ordered categories, unless the job uses their codes."""
    names = [name for name in usages if name in table.labels]
    if not names:
        return table
    categories: dict[str, dict[Any, str]] = {}
    unanswered, notes = {}, list(table.notes)
    for name in names:
        labels, usage = table.labels[name], usages[name]
        words = {fold(code) for code in usage.missing if isinstance(code, str)}
        unanswered[name] = [code for code, text in labels.items() if fold(text) in words]
        counts = Counter[Any]()
        for piece in table.pieces():
            counts.update(piece.cells[name].to_pandas().value_counts().to_dict())
        if gone := sum(counts[code] for code in unanswered[name]):
            notes.append(Note(f"Value labels read as missing: {gone:,} in {name}."))
        missing = {"", *unanswered[name], *usage.missing, *map(as_number, usage.missing)}
        used = sorted(counts.keys() - missing)
        labelled = [f"{label(code)} = {labels[code]}" for code in used if code in labels]
        by_default = len(labelled) == len(used) and not (usage.declared or table.prefers_codes)
        if not usage.numeric and (usage.names_words or by_default):
            categories[name] = _distinct_labels(used, labels, usage)
        elif not usage.declared and 0 < len(labelled) < len(used):
            found = f'Only some values of "{name}" have labels ({listing(labelled)})'
            advice = "and all are used. List in missing any that stand for no answer."
            notes.append(Note(f"{found}, {advice}", "warning"))
    if categories:
        read = "Value labels read as categories, in the order of their codes"
        notes.append(Note(f"{read}: {listing(list(categories))}."))

    def pieces() -> Iterator[Piece]:
        for piece in table.pieces():
            cells = dict(piece.cells)
            for name in names:
                if name in categories:
                    cells[name] = as_categories(cells[name], categories[name])
                else:
                    cells[name] = _without(cells[name], unanswered[name])
            yield replace(piece, cells=cells)

    left = {name: labels for name, labels in table.labels.items() if name not in names}
    return replace(table, pieces=pieces, notes=notes, labels=left)


def as_categories(codes: pa.Array, labels: Mapping[Any, str]) -> pa.Array:
    """The label of each code. A code without one is missing."""
    levels = list(dict.fromkeys(labels.values()))
    level_of = np.array([*map(levels.index, labels.values()), -1])
    level = level_of[pd.Index(list(labels)).get_indexer(codes.to_pandas())]
    return pa.DictionaryArray.from_arrays(
        level, pa.array(levels, pa.string()), mask=level < 0, ordered=True
    )


def _distinct_labels(
    used: Collection[Any], labels: Mapping[Any, str], usage: ColumnUsage
) -> dict[Any, str]:
    """Codes that share a label stay apart, unless the job names that label as one level."""
    texts = {code: labels.get(code, "").strip() for code in used}
    texts = {code: label(code) if text in ("", ".") else text for code, text in texts.items()}
    shared = {text for text, count in Counter(map(fold, texts.values())).items() if count > 1}
    shared -= {*MISSING, *(fold(label(level)) for level in usage.declared)}
    return {
        c: f"{text} ({label(c)})" if fold(text) in shared else text for c, text in texts.items()
    }


def _without(cells: pa.Array, codes: Collection[Any]) -> pa.Array:
    gone = cells.to_pandas().isin(codes).to_numpy()
    return cells.take(pa.array(np.arange(len(cells)), mask=gone))
