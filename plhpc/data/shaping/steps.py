"""The steps in their order: `wide`, `subject_columns`, `subject_data`, `where`, `stacked`.

Each wraps a table in another, whose pieces it makes as they are read. Spreading a stacked table and
`derive` come last, once `loading` has the rows as numbers.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plhpc.data.columns.cells import is_blank
from plhpc.data.columns.subject_ids import joined_ids
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.readers import open_table
from plhpc.data.readers.frames import FRAME
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.readers.value_labels import with_labels
from plhpc.data.required_columns import missing_codes, with_missing_codes
from plhpc.data.shaping.adam import adam_warnings, unheeded_columns
from plhpc.data.shaping.derived import Derivation
from plhpc.data.shaping.idle_keys import idle_keys
from plhpc.data.shaping.measures import find_measures, measures_as_columns
from plhpc.data.shaping.selection import Condition, select_rows
from plhpc.data.shaping.stacked import Stack
from plhpc.data.shaping.subject_level import SubjectTable, check_join, given_once, one_row_each
from plhpc.data.shaping.unvisited import left_out, with_unvisited
from plhpc.data.text import listing, loose
from plhpc.errors import InputError

HELD_ROWS = 65_536
"""A table of up to so many rows is read only once."""


@dataclass(frozen=True)
class ShapedTable:
    table: SourceTable
    usages: Mapping[str, ColumnUsage]
    """The columns of the model."""
    stored: Mapping[str, ColumnUsage]
    """The columns of the table that those are, or are derived from."""
    derivation: Derivation
    stack: Stack | None
    removed: Mapping[str, int]
    """By the job's key, the rows that its step left out."""


def shape(
    source: Any,
    usages: Mapping[str, ColumnUsage],
    outcomes: Collection[str],
    options: DataOptions,
    once: Collection[str] = (),
) -> ShapedTable:
    """Open a path or a frame, and apply the job's keys. Some outcomes are measured `once`."""
    every = Derivation.of(options.derive or {})
    derivation = every.needed_for(usages)
    condition = Condition.of(options.where, every) if options.where else None
    stored = with_missing_codes(derivation.stored_usages(usages), options)
    selecting = with_missing_codes(condition.usages, options) if condition else {}
    stacking = [options.stacked.name, options.stacked.value] if options.stacked else []
    read = selecting | stored
    unheeded = unheeded_columns([*read, *stacking], [*stored, *stacking, *options.subject_keys])
    table = _open(source, dict.fromkeys([*stacking, *unheeded], ColumnUsage()) | read, options)
    table.require(stacking)
    if condition or stacking:
        table = _without_blank_rows(table)

    table, carried = _carry(table, read, options)
    joined, own = None, {*once, *derivation.needed_for(once).inputs}
    if options.subject_data is not None:
        table, joined = _join(table, read, own, options)
    removed, stack = {}, None
    if condition:
        _require_for_where(table, selecting, options)
        table, removed["where"] = select_rows(table, condition, options)
    notes = check_join(table, joined, read) if joined else []
    if options.stacked and options.time:
        measured = [*outcomes, *derivation.needed_for(outcomes).inputs]
        table, measures, removed["stacked"] = find_measures(
            table, options.stacked, stored, measured, carried
        )
        stack = _stack(measures, options.time, derivation)
        codes = ColumnUsage(missing=missing_codes(options.stacked.value, options))
        stored |= {name: stored[name] | codes for name in measures}
    if joined and own & table.sources.keys() and (stack or selecting.keys() - joined.cells.keys()):
        notes += left_out(table, joined, " and ".join(removed))
    table.require(stored)

    coded = condition.heeding_codes if condition else []
    used = {*derivation.definitions, *(condition.derivation.definitions if condition else ())}
    notes += idle_keys(options, source, table, [*stored, *coded, *stacking[1:]], [*read, *used])
    notes += adam_warnings(table, unheeded)
    table = with_labels(replace(table, notes=[*table.notes, *notes]), stored)
    return ShapedTable(table, usages, stored, derivation, stack, removed)


def _open(
    source: Any, usages: Mapping[str, ColumnUsage], options: DataOptions, frame_name: str = FRAME
) -> SourceTable:
    """Open a table whose ids are in one column, however many make them up."""
    keys, subject = options.subject_keys, options.subject_name
    table = open_table(
        source, dict.fromkeys(keys, ColumnUsage()) | dict(usages), options, frame_name
    )
    table.require(keys)

    def identified() -> Iterator[Piece]:
        for piece in table.pieces():
            ids = joined_ids({key: piece.cells[key] for key in keys}, piece.rows, table.name)
            yield replace(piece, cells={**piece.cells, subject: ids})

    pieces = identified if len(keys) > 1 else table.pieces
    held: list[Piece] = []
    for piece in pieces():
        held.append(piece)
        if sum(len(each.rows) for each in held) > HELD_ROWS:
            return replace(table, pieces=pieces)
    return replace(table, pieces=held.__iter__)


def _without_blank_rows(table: SourceTable) -> SourceTable:
    """Drop empty lines, so that they are not counted among the rows that a step leaves out."""

    def pieces() -> Iterator[Piece]:
        for piece in table.pieces():
            blank = every = np.arange(len(piece.rows))
            for cells in piece.cells.values():
                if len(blank):
                    blank = blank[is_blank(cells.take(blank))]
            if len(blank) < len(every):
                yield piece.take(np.delete(every, blank)) if len(blank) else piece

    return replace(table, pieces=pieces)


def _carry(
    table: SourceTable, read: Mapping[str, ColumnUsage], options: DataOptions
) -> tuple[SourceTable, list[str]]:
    """Apply `subject_columns`, and name those of them that are measures of a stacked table."""
    listed = set(map(loose, options.subject_columns or ()))
    wanted = {name: usage for name, usage in read.items() if loose(name) in listed}
    carried = {name: usage for name, usage in wanted.items() if name in table.columns}
    measures: list[str] = []
    if stacked := options.stacked:
        others = [name for name in wanted if name not in carried]
        table, measures = measures_as_columns(table, stacked, others)
        codes = ColumnUsage(missing=missing_codes(stacked.value, options))
        carried |= {name: wanted[name] | codes for name in measures}
    if not carried:
        return table, []
    table = given_once(table, options.subject_name, carried).attach(table, list(carried))
    note = Note(f"Carried to all the rows of a subject: {listing(list(carried))}.")
    return replace(table, notes=[*table.notes, note]), measures


def _join(
    table: SourceTable, read: Mapping[str, ColumnUsage], outcomes: set[str], options: DataOptions
) -> tuple[SourceTable, SubjectTable]:
    """Take from `subject_data` the columns that the table lacks; with `outcomes`, subjects too."""
    wanted = {name: usage for name, usage in read.items() if name not in options.subject_keys}
    lacking = {name: usage for name, usage in wanted.items() if name not in table.columns}
    plain = options.model_copy(update={"wide": None, "sheet": None})
    # Asking at first for all the columns would choose the sheet of visits in a shared workbook.
    other = _open(options.subject_data, lacking, plain, "subject_data")
    stored = set(map(loose, other.header))
    if in_both := {
        n: usage for n, usage in wanted.items() if n in table.columns and loose(n) in stored
    }:
        other = _open(options.subject_data, lacking | in_both, plain, "subject_data")
    names = [name for name in wanted if name in other.columns]
    joined = one_row_each(other, options.subject_name, names)
    if not (new := [name for name in names if name not in table.columns]):
        note = Note(
            f"subject_data does nothing: the job needs no column of {other.name}.", "warning"
        )
    else:
        note = Note(f"Joined from {other.name}: {listing(new)}.")
    if outcomes.intersection(new):
        table = with_unvisited(table, other, joined)
    return replace(
        joined.attach(table, new),
        header=[*table.header, *other.header],
        notes=[*table.notes, *other.notes, note],
        labels={**table.labels, **{n: other.labels[n] for n in new if n in other.labels}},
        sources=dict.fromkeys(new, other.name),
    ), joined


def _require_for_where(table: SourceTable, names: Collection[str], options: DataOptions) -> None:
    try:
        table.require(names)
    except InputError as error:
        hint = " Text goes in quotes."
        if stacked := options.stacked:
            hint += (
                " where sees the rows before they are stacked, so a condition on one outcome is "
                f"written as in '{stacked.name} != \"X\" | {stacked.value} > 0'."
            )
        raise InputError(f"where: {error}{hint}") from None


def _stack(measures: tuple[str, ...], time: str, derivation: Derivation) -> Stack:
    if clash := set(measures).intersection([time, *derivation.needed_for([time]).inputs]):
        raise InputError(f'time must be known in every row, but "{min(clash)}" is itself stacked.')
    return Stack(measures, time)
