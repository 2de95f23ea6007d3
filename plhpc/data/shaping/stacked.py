"""A row for each subject, visit and outcome, turned into a row for each visit.

The rows stay narrow until they have been sorted into buckets of whole subjects, so that time and
disk follow the size of the file, however many outcomes it holds.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from plhpc.data.columns.cells import Texts, as_written, read_texts
from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import ADDED, Rows
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.limits import MOST_LABELS
from plhpc.data.notes import Note
from plhpc.data.options import Stacked
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.text import excerpt, fold, label, listing, loose
from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.validation import suggest

MEASURE, VALUE = "\0measure", "\0value"
"""The columns of narrow rows, under names that no job can give."""


@dataclass(frozen=True)
class Stack:
    measures: tuple[str, ...]
    """The job's names for the values of the `name` column that it uses."""
    time: str

    def narrow(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Put the measures of a piece end to end, which is the order of its rows."""
        parts = [values[name] for name in self.measures]
        which = np.repeat(np.arange(len(parts), dtype=np.float64), [len(part) for part in parts])
        others = {name: column for name, column in values.items() if name not in self.measures}
        return others | {MEASURE: which, VALUE: np.concatenate(parts)}

    def widen(
        self, rows: Rows, columns: Mapping[str, DataColumn], subject_id: Callable[[int], str]
    ) -> tuple[Rows, int]:
        """Return a row for each visit, and how many values merely repeated another.

        Every row must have a subject and a time. A visit takes the number of its first row.
        """
        order = np.lexsort((rows.number, rows.values[self.time], rows.subject))
        number, subject = rows.number[order], rows.subject[order]
        narrow = {name: values[order] for name, values in rows.values.items()}
        which, measured, time = narrow.pop(MEASURE), narrow.pop(VALUE), narrow[self.time]
        begins = np.append(True, (np.diff(subject) != 0) | (np.diff(time) != 0))
        visit, visits = np.cumsum(begins) - 1, int(begins.sum())

        def gather(name: str, values: Floats, among: Integers) -> tuple[Floats, int]:
            """(visits,) the one value that these rows give each visit, and the repeats."""
            among = among[~np.isnan(values[among])]
            again = np.flatnonzero(np.diff(visit[among]) == 0)
            if len(clashes := again[values[among[again]] != values[among[again + 1]]]):
                pair = among[clashes[0] : clashes[0] + 2]
                both = [f"{columns[name].show(values[k])} in row {number[k]}" for k in pair]
                raise InputError(
                    f"{rows.source}: subject {excerpt(subject_id(subject[pair[0]]))} has two "
                    f'values of "{name}" where "{self.time}" is '
                    f"{columns[self.time].show(time[pair[0]])}: {' and '.join(both)}. "
                    f"{self._remedy(name)}"
                )
            gathered = np.full(visits, np.nan)
            gathered[visit[among]] = values[among]
            return gathered, len(again)

        by_measure = np.argsort(which, kind="stable")
        groups = np.split(
            by_measure, np.searchsorted(which[by_measure], range(1, len(self.measures)))
        )
        wide, repeats = {}, 0
        for name, among in zip(self.measures, groups, strict=True):
            wide[name], again = gather(name, measured, among)
            repeats += again
        wide |= {name: gather(name, v, np.arange(len(order)))[0] for name, v in narrow.items()}
        return Rows(rows.source, number[begins], subject[begins], wide), repeats

    def _remedy(self, name: str) -> str:
        if name in self.measures:
            return (
                "Choose one with where, such as by an analysis flag. If ids restart at each site, "
                "list both columns in subject."
            )
        return "A covariate must be the same for all the outcomes of a visit."


def find_measures(
    table: SourceTable, stacked: Stacked, wanted: Collection[str], outcomes: Collection[str]
) -> tuple[SourceTable, tuple[str, ...], int]:
    """Return the rows of the measures that are wanted, their names, and the other rows' count.

    In each piece the rows are grouped by measure, and a measure's cells cover its own rows alone.
    An outcome is a measure even if a column has its name too.
    """
    labels = {label(code): text for code, text in table.labels.get(stacked.name, {}).items()}
    usage = ColumnUsage(declared=("NA",))  # sodium, among laboratory tests

    def names_in(piece: Piece) -> Texts:
        return read_texts(as_written(piece.cells[stacked.name]), usage)

    counts, read = Counter[str](), 0
    for piece in table.pieces():
        texts, read = names_in(piece), read + int(np.count_nonzero(piece.rows != ADDED))
        counts.update(dict(zip(texts.words.to_pylist(), texts.counts.tolist(), strict=True)))
        if len(counts) > MOST_LABELS:
            raise InputError(f'stacked.name: "{stacked.name}" has over {MOST_LABELS:,} values.')
    candidates = [name for name in wanted if name in outcomes or name not in table.columns]
    owner = _match(candidates, {word: labels.get(word, word) for word in counts})
    measures = tuple(name for name in candidates if name in owner.values())
    known = sorted(labels.get(word, word) for word in counts)
    for name in candidates:
        if name not in (*measures, *table.columns):
            raise InputError(
                f'{table.name} has no column "{name}", and none of the {read:,} rows in use has '
                f'that in "{stacked.name}". {suggest(name, [*known, *table.header])}'
            )
    if not measures:
        raise InputError(
            f'stacked: the job uses no value of "{stacked.name}". Name those to be fitted as '
            f"outcomes, from {listing(known)}."
        )
    place = {word: measures.index(name) for word, name in owner.items()}

    def pieces() -> Iterator[Piece]:
        for piece in table.pieces():
            texts = names_in(piece)
            which = np.array([*(place.get(word, -1) for word in texts.words.to_pylist()), -1])
            which = np.where(piece.rows == ADDED, 0, which[texts.position])
            order = np.argsort(which, kind="stable")[np.count_nonzero(which < 0) :]
            if not len(order):
                continue
            piece = piece.take(order)
            ends = np.searchsorted(which[order], range(len(measures) + 1))
            spans = {name: slice(*ends[k : k + 2]) for k, name in enumerate(measures)}
            cells = {name: piece.cells[stacked.value][span] for name, span in spans.items()}
            rows = {name: piece.rows[span] for name, span in spans.items()}
            yield Piece(piece.rows, {**piece.cells, **cells}, {**piece.origins, **rows})

    notes = [
        Note(
            f'"{name}" is both a column and a value of "{stacked.name}". The latter is used.',
            "warning",
        )
        for name in measures
        if name in table.columns
    ]
    if unused := read - sum(counts[word] for word in owner):
        others = listing(sorted(labels.get(word, word) for word in counts.keys() - owner.keys()))
        found = f"{unused:,} of {read:,} rows, whose {stacked.name} the job does not use"
        notes.append(Note(f"stacked leaves out {found} ({others or 'blank'})."))
    value_labels = {name: found for name, found in table.labels.items() if name not in measures}
    if stacked.value in table.labels:
        value_labels |= dict.fromkeys(measures, table.labels[stacked.value])
    grouped = replace(
        table,
        columns={*table.columns, *measures},
        pieces=pieces,
        notes=[*table.notes, *notes],
        labels=value_labels,
        sources={name: source for name, source in table.sources.items() if name not in measures},
    )
    return grouped, measures, unused


def _match(names: Collection[str], labels: Mapping[str, str]) -> dict[str, str]:
    """Give each cell's text the job's name for it. `labels` has its value label, or itself."""
    owner: dict[str, str] = {}
    for spell in (str, fold, loose):
        spelled = {spell(name): name for name in names}
        for word, text in labels.items():
            if name := spelled.get(spell(word)) or spelled.get(spell(text)):
                owner.setdefault(word, name)
    return owner
