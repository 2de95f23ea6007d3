"""The measures of a stacked table: those values of its `name` column that the job uses."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from plhpc.data.columns.cells import Texts, as_written, read_texts
from plhpc.data.columns.rows import ADDED
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.limits import MOST_LABELS
from plhpc.data.notes import Note
from plhpc.data.options import Stacked
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.text import excerpt, fold, label, listing, loose
from plhpc.design import Integers
from plhpc.errors import InputError
from plhpc.validation import suggest


@dataclass(frozen=True)
class _NameColumn:
    """What the `name` column of a stacked table holds."""

    name: str
    counts: Counter[str]
    """The rows of each text."""
    labels: Mapping[str, str]
    """Each text's value label, or else itself."""
    rows: int

    @classmethod
    def of(cls, table: SourceTable, name: str) -> "_NameColumn":
        counts, rows = Counter[str](), 0
        for piece in table.pieces():
            texts, rows = _names_in(piece, name), rows + int(np.count_nonzero(piece.rows != ADDED))
            counts.update(dict(zip(texts.words.to_pylist(), texts.counts.tolist(), strict=True)))
            if len(counts) > MOST_LABELS:
                raise InputError(f'stacked.name: "{name}" has over {MOST_LABELS:,} values.')
        labels = {label(code): text for code, text in table.labels.get(name, {}).items()}
        return cls(name, counts, {word: labels.get(word, word) for word in counts}, rows)

    def owners(self, names: Collection[str]) -> dict[str, str]:
        """Give each text the job's name for it, if it is one of these."""
        owner: dict[str, str] = {}
        for spell in (str, fold, loose):
            spelled = {spell(name): name for name in names}
            for word, text in self.labels.items():
                if name := spelled.get(spell(word)) or spelled.get(spell(text)):
                    owner.setdefault(word, name)
        return owner

    def which(self, piece: Piece, owner: Mapping[str, str], measures: Sequence[str]) -> Integers:
        """(rows,) each row's position among the measures, or -1."""
        texts = _names_in(piece, self.name)
        places = [measures.index(owner[w]) if w in owner else -1 for w in texts.words.to_pylist()]
        return np.array([*places, -1])[texts.position]

    def doubts(self, owner: Mapping[str, str]) -> Iterator[Note]:
        """Warn of spellings that are merged, as TG and Tg may be two tests, or nearly so."""
        bare = {_bare(word): name for word, name in owner.items()}
        for word in sorted(self.counts.keys() - owner.keys()):
            if name := bare.get(_bare(word)):
                found = f'stacked leaves out the rows whose "{self.name}" is {excerpt(word)}.'
                yield Note(f'{found} If that means "{name}", correct the spelling.', "warning")
        for name, spellings in Counter(owner.values()).items():
            if spellings > 1:
                merged = listing(sorted(word for word in owner if owner[word] == name))
                found = f'stacked reads these values of "{self.name}" as "{name}": {merged}.'
                yield Note(f"{found} If they differ, leave one out with where.", "warning")


def measures_as_columns(
    table: SourceTable, stacked: Stacked, wanted: Collection[str]
) -> tuple[SourceTable, list[str]]:
    """Give those of these names that are measures a column, blank in the rows of the others."""
    if not wanted:
        return table, []
    names = _NameColumn.of(table, stacked.name)
    owner = names.owners(wanted)
    measures = [name for name in wanted if name in owner.values()]

    def pieces() -> Iterator[Piece]:
        for piece in table.pieces():
            which, every = names.which(piece, owner, measures), np.arange(len(piece.rows))
            own = {name: pa.array(every, mask=which != k) for k, name in enumerate(measures)}
            cells = {name: piece.cells[stacked.value].take(rows) for name, rows in own.items()}
            yield replace(piece, cells={**piece.cells, **cells})

    return replace(
        _with_measures(table, stacked, measures),
        pieces=pieces,
        notes=[*table.notes, *names.doubts(owner)],
    ), measures


def find_measures(
    table: SourceTable,
    stacked: Stacked,
    wanted: Collection[str],
    outcomes: Collection[str],
    carried: Collection[str],
) -> tuple[SourceTable, tuple[str, ...], int]:
    """Return the rows of the measures that are wanted, their names, and the other rows' count.

    In each piece the rows are grouped by measure, and a measure's cells cover its own rows alone.
    An outcome is a measure even if a column has its name too. The `carried` measures are
    columns already, so their rows are neither kept nor counted.
    """
    names = _NameColumn.of(table, stacked.name)
    candidates = [
        name
        for name in wanted
        if name not in carried and (name in outcomes or name not in table.columns)
    ]
    owner = names.owners(candidates)
    measures = tuple(name for name in candidates if name in owner.values())
    known = sorted(names.labels.values())
    for name in candidates:
        if name not in (*measures, *table.columns):
            raise InputError(
                f'{table.name} has no column "{name}", and none of the {names.rows:,} rows in use '
                f'has that in "{stacked.name}". {suggest(name, [*known, *table.header])}'
            )
    if not measures:
        raise InputError(
            f'stacked: the job uses no value of "{stacked.name}". Name those to be fitted as '
            f"outcomes, from {listing(known)}."
        )

    def pieces() -> Iterator[Piece]:
        for piece in table.pieces():
            which = np.where(piece.rows == ADDED, 0, names.which(piece, owner, measures))
            order = np.argsort(which, kind="stable")[np.count_nonzero(which < 0) :]
            if not len(order):
                continue
            piece = piece.take(order)
            ends = np.searchsorted(which[order], range(len(measures) + 1))
            spans = {name: slice(*ends[k : k + 2]) for k, name in enumerate(measures)}
            cells = {name: piece.cells[stacked.value][span] for name, span in spans.items()}
            rows = {name: piece.rows[span] for name, span in spans.items()}
            yield Piece(piece.rows, {**piece.cells, **cells}, {**piece.origins, **rows})

    notes = [*table.notes, *names.doubts(owner)]
    notes += [
        Note(
            f'"{name}" is both a column and a value of "{stacked.name}". The latter is used.',
            "warning",
        )
        for name in measures
        if name in table.columns
    ]
    used = owner.keys() | names.owners(carried).keys()
    if unused := names.rows - sum(names.counts[word] for word in used):
        others = listing(sorted(names.labels[word] for word in names.counts.keys() - used))
        found = f"{unused:,} of {names.rows:,} rows, whose {stacked.name} the job does not use"
        notes.append(Note(f"stacked leaves out {found} ({others or 'blank'})."))
    grouped = replace(_with_measures(table, stacked, measures), pieces=pieces, notes=notes)
    return grouped, measures, unused


def _with_measures(table: SourceTable, stacked: Stacked, measures: Sequence[str]) -> SourceTable:
    """List the measures as columns, each with the value labels of the `value` column."""
    labels = {name: found for name, found in table.labels.items() if name not in measures}
    if stacked.value in table.labels:
        labels |= dict.fromkeys(measures, table.labels[stacked.value])
    sources = {name: source for name, source in table.sources.items() if name not in measures}
    return replace(table, columns={*table.columns, *measures}, labels=labels, sources=sources)


def _bare(word: str) -> str:
    return loose(unicodedata.normalize("NFKC", word)).replace(" ", "")


def _names_in(piece: Piece, name: str) -> Texts:
    usage = ColumnUsage(declared=("NA",))  # sodium, among laboratory tests
    return read_texts(as_written(piece.cells[name]), usage)
