"""Columns that have one value a subject: from `subject_data`, or listed in `subject_columns`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plhpc.data.columns.cells import as_written, holds_numbers, read_texts, typed_numbers
from plhpc.data.columns.parsing import parse_dates, parse_numbers
from plhpc.data.columns.subject_ids import Subjects, read_ids
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.notes import Note
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.text import as_number, excerpt, listing
from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.tables.display import counted


@dataclass(frozen=True)
class SubjectTable:
    """One cell for each subject in each column."""

    subjects: Subjects
    cells: Mapping[str, pa.Array]
    """(subjects,) by column."""
    rows: Mapping[str, Integers]
    """(subjects,) by column, the row that each cell came from."""

    def attach(self, table: SourceTable, names: Sequence[str]) -> SourceTable:
        """Give each row of a table its subject's cells in these columns."""

        def pieces() -> Iterator[Piece]:
            for piece in table.pieces():
                subject = self.locate(piece)
                known = pa.array(subject, mask=subject < 0)
                cells = {name: self.cells[name].take(known) for name in names}
                origins = {name: self.rows[name][subject] for name in names}
                yield Piece(piece.rows, {**piece.cells, **cells}, {**piece.origins, **origins})

        return replace(table, columns={*table.columns, *names}, pieces=pieces)

    def locate(self, piece: Piece) -> Integers:
        """(rows,) each row's position among the subjects, or -1."""
        return self.subjects.number(piece.cells[self.subjects.name], piece.rows)


def one_row_each(table: SourceTable, subject: str, names: Sequence[str]) -> SubjectTable:
    """Read `subject_data`, and refuse a subject that is in it twice."""
    subjects, lengths = _count_subjects(table, subject)
    pieces = list(table.pieces())
    rows = np.concatenate([piece.rows for piece in pieces])
    owner = np.concatenate([subjects.number(piece.cells[subject], piece.rows) for piece in pieces])
    if (lengths > 1).any():
        twice = int(lengths.argmax())
        first, second = rows[owner == twice][:2]
        raise InputError(
            f"{table.name} has subject {excerpt(subjects.id(twice))} in rows {first} and {second}, "
            "but subject_data needs one row for each subject. If ids restart at each site, list "
            "both columns in subject."
        )
    order = np.argsort(owner)[np.count_nonzero(owner < 0) :]
    cells = {name: _joined([piece.cells[name] for piece in pieces]).take(order) for name in names}
    return SubjectTable(subjects, cells, dict.fromkeys(names, rows[order]))


def given_once(table: SourceTable, subject: str, usages: Mapping[str, ColumnUsage]) -> SubjectTable:
    """Find each subject's value of these columns among its rows, and refuse two."""
    subjects, lengths = _count_subjects(table, subject)
    found = {name: _FirstValues(name, usage, len(lengths)) for name, usage in usages.items()}
    for piece in table.pieces():
        owner = subjects.number(piece.cells[subject], piece.rows)
        for values in found.values():
            values.add(piece, owner, subjects)
    cells = {name: values.cells() for name, values in found.items()}
    return SubjectTable(subjects, cells, {name: values.rows for name, values in found.items()})


def check_join(
    table: SourceTable, joined: SubjectTable, usages: Mapping[str, ColumnUsage]
) -> list[Note]:
    """Warn of subjects that `subject_data` lacks, and of columns on which the two differ."""
    other, subject = joined.subjects.source, joined.subjects.name
    in_both = {name: usages[name] for name in joined.cells if name not in table.sources}
    theirs = {name: _comparable(joined.cells[name], usage) for name, usage in in_both.items()}
    absent: set[str] = set()
    differences: dict[str, str] = {}
    matched = False
    for piece in table.pieces():
        owner = joined.locate(piece)
        matched |= bool((owner >= 0).any())
        lone = np.flatnonzero(owner < 0)
        ids, _ = read_ids(piece.cells[subject].take(lone), piece.rows[lone], table.name, subject)
        absent.update(map(str, pd.unique(ids)))
        for name in theirs.keys() - differences.keys():
            own, given = _comparable(piece.cells[name], in_both[name]), theirs[name][owner]
            if (differs := (owner >= 0) & (own != given) & ~np.isnan(given)).any():
                at = int(differs.argmax())
                differences[name] = (
                    f'"{name}" is in both {table.name} and {other}, and the first is used. They '
                    f"differ, as for subject {excerpt(joined.subjects.id(owner[at]))} in rows "
                    f"{piece.rows_of(name)[at]} and {joined.rows[name][owner[at]]}."
                )
    if absent and not matched:
        raise InputError(
            f"No subject of {table.name} is in {other}. The one has ids such as "
            f"{excerpt(min(absent))}, and the other such as {excerpt(joined.subjects.id(0))}."
        )
    warnings = sorted(differences.values())
    if absent:
        lacking = f"{counted(len(absent), 'subject')} of {table.name}"
        warnings.insert(0, f"{other} has no row for {lacking}: {listing(sorted(absent), 5)}.")
    return [Note(text, "warning") for text in warnings]


class _FirstValues:
    """Each subject's first value of one column, against which the later ones are checked."""

    def __init__(self, name: str, usage: ColumnUsage, subjects: int) -> None:
        self.rows = np.zeros(subjects, dtype=np.int64)
        self._name, self._usage = name, usage
        self._values = np.full(subjects, np.nan)
        self._position = np.full(subjects, -1)
        self._parts: list[pa.Array] = []

    def add(self, piece: Piece, owner: Integers, subjects: Subjects) -> None:
        cells, rows = piece.cells[self._name], piece.rows_of(self._name)
        values = _comparable(cells, self._usage)
        given = np.flatnonzero((owner >= 0) & ~np.isnan(values))
        fresh = given[self._position[owner[given]] < 0]
        new, first = np.unique(owner[fresh], return_index=True)
        if len(new):
            self._position[new] = sum(map(len, self._parts)) + np.arange(len(new))
            self._values[new], self.rows[new] = values[fresh[first]], rows[fresh[first]]
            self._parts.append(cells.take(fresh[first]))
        if len(clashes := given[values[given] != self._values[owner[given]]]):
            at, who = clashes[0], owner[clashes[0]]
            earlier, later = as_written(self.cells())[who], as_written(cells)[at]
            raise InputError(
                f"{subjects.source}: subject {excerpt(subjects.id(who))} has two values of "
                f'"{self._name}": {excerpt(str(earlier))} in row {self.rows[who]}, and '
                f"{excerpt(str(later))} in row {rows[at]}. subject_columns needs one, even among "
                "the rows that where leaves out. Correct a row, or take the column off that list."
            )

    def cells(self) -> pa.Array:
        """(subjects,) missing for those who have no value."""
        if not self._parts:
            return pa.nulls(len(self.rows), pa.float64())
        return _joined(self._parts).take(pa.array(self._position, mask=self._position < 0))


def _count_subjects(table: SourceTable, subject: str) -> tuple[Subjects, Integers]:
    subjects, identified = Subjects(table.name, subject), False
    for piece in table.pieces():
        subjects.add(piece.cells[subject], piece.rows)
        identified = True
    if not identified or not len(lengths := subjects.conclude()):
        raise InputError(f'{table.name} has no rows with a subject in "{subject}".')
    return subjects, lengths


def _joined(parts: Sequence[pa.Array]) -> pa.Array:
    if len({part.type for part in parts}) > 1:
        parts = [as_written(part).cast(pa.string()) for part in parts]
    return pa.concat_arrays(parts)


def _comparable(cells: pa.Array, usage: ColumnUsage) -> Floats:
    """(rows,) numbers that are equal where cells mean the same, as 61 and "61.0" do, or NaN."""
    if holds_numbers(cells):
        values = typed_numbers(cells)
    else:
        texts = read_texts(cells, usage)
        keys = parse_numbers(texts.words, ".").copy()
        keys[np.isnan(keys)] = parse_dates(texts.words.filter(np.isnan(keys)), "ISO8601")
        words = pc.utf8_lower(texts.words.filter(np.isnan(keys))).to_numpy(zero_copy_only=False)
        keys[np.isnan(keys)] = pd.util.hash_array(words)
        values = texts.spread(keys)
    return np.where(np.isin(values, list(map(as_number, usage.missing))), np.nan, values)
