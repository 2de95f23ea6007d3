"""The rows that `where` keeps.

It is decided before the other columns are examined, so a row that it leaves out may hold anything.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from plhpc.data.columns.cells import as_written, holds_numbers, is_dates, read_texts, typed_numbers
from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.conversion import Converter
from plhpc.data.formulas.expression import Node
from plhpc.data.formulas.row_expressions import CONDITIONS, evaluate, parse_expression
from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.readers.value_labels import with_labels
from plhpc.data.required_columns import missing_codes, with_missing_codes
from plhpc.data.shaping.derived import Derivation, check_dates, compared_texts, usages_in
from plhpc.data.text import as_number, excerpt, fold, label, listing
from plhpc.design import Booleans, Floats
from plhpc.errors import InputError
from plhpc.tables.display import counted

_EXAMPLES = 13


@dataclass(frozen=True)
class Condition:
    node: Node
    derivation: Derivation
    """The derived columns that it uses."""

    @classmethod
    def of(cls, text: str, derivation: Derivation) -> "Condition":
        node = parse_expression(text, "where")
        if node.operation not in (*CONDITIONS, "column"):
            raise InputError(f"where should be true or false for a row, as in {node.label} > 0.")
        return cls(node, derivation.needed_for(node.columns))

    @property
    def usages(self) -> dict[str, ColumnUsage]:
        """How it uses each stored column."""
        found: dict[str, ColumnUsage] = {}
        for name, usage in usages_in(self.node, ColumnUsage(numeric=True)):
            found[name] = found.get(name, ColumnUsage()) | usage
        return self.derivation.stored_usages(found)

    @property
    def heeding_codes(self) -> list[str]:
        """The columns to which `missing` applies: those used as numbers, or compared with ""."""
        nodes = [self.node, *self.derivation.definitions.values()]
        blank = [n for node in nodes for n, texts in compared_texts(node).items() if "" in texts]
        return [*(name for name, usage in self.usages.items() if usage.numeric), *blank]


def select_rows(
    table: SourceTable, condition: Condition, options: DataOptions
) -> tuple[SourceTable, int]:
    """Return the rows that meet the condition, and the number of those that do not."""
    numeric = {name: usage for name, usage in condition.usages.items() if usage.numeric}
    numeric = with_missing_codes(numeric, options)
    coded, converter = with_labels(table, numeric), Converter(table, numeric, options)
    for piece in coded.pieces() if numeric else ():
        converter.learn(piece)
    converter.conclude()
    for name, node in condition.derivation.definitions.items():
        check_dates(node, converter.columns, f"derive.{name}")
    check_dates(condition.node, converter.columns, "where")

    matcher = _Matcher(table, condition, options)
    masks, read, kept, undecided = [], 0, 0, 0
    for piece in coded.pieces():
        scope = _Cells(piece, converter.values(piece), matcher, condition.derivation.definitions)
        truth = scope.decide(condition.node)
        keep = np.abs(truth) > 0
        masks.append(np.packbits(keep))
        read, kept = read + len(keep), kept + int(keep.sum())
        undecided += int(np.isnan(truth).sum())
    doubts = matcher.doubts()
    if read and not kept:
        found = " ".join([f"where keeps none of the {read:,} rows of {table.name}.", *doubts])
        raise InputError(found)
    notes = [Note(f"where leaves out {read - kept:,} of {read:,} rows.")]
    if codes := listing(sorted(matcher.coded)):
        notes.append(Note(f'In where, codes in missing equal "": {codes}.'))
    if undecided:
        doubts.append(
            f"where leaves out {counted(undecided, 'row')} for lack of a value to compare."
        )
    notes += [Note(doubt, "warning") for doubt in doubts]

    def pieces() -> Iterator[Piece]:
        for piece, mask in zip(table.pieces(), masks, strict=True):
            if len(positions := np.flatnonzero(np.unpackbits(mask))):
                yield piece.take(positions)

    return replace(table, pieces=pieces, notes=[*table.notes, *notes]), read - kept


class _Matcher:
    """Compares cells with texts, and remembers what it saw in order to point out a slip.

    Letter case is ignored, as it is in labels, but for ids and where both spellings are named.
    """

    def __init__(self, table: SourceTable, condition: Condition, options: DataOptions) -> None:
        self.coded: set[str] = set()
        """The codes in `missing` that were taken for "", each with its column."""
        self._labels, self._ids = table.labels, options.subject_keys
        self._codes = {
            name: {_spelling(label(code)) for code in missing_codes(name, options)}
            for name in condition.usages
            if name not in self._ids
        }
        self._named = {name: usage.declared for name, usage in condition.usages.items()}
        self._spellings: dict[tuple[str, str], set[str]] = {}
        self._examples: dict[str, set[str]] = {}

    def among(self, name: str, cells: pa.Array, texts: Sequence[str]) -> Booleans:
        if is_dates(cells):
            return DataColumn(name, "date").among(typed_numbers(cells), texts)
        read = read_texts(as_written(cells), ColumnUsage(declared=self._named[name]))
        words, labels = read.words.to_pylist(), self._labels.get(name, {})
        labels = {label(code): text.strip() for code, text in labels.items()}
        examples = self._examples.setdefault(name, set())
        if len(examples) < _EXAMPLES:
            examples.update(labels.get(word, word) for word in words[:_EXAMPLES])
        spell = str if name in self._ids else _spelling
        wanted: dict[str | float, list[str]] = {}
        for text in filter(None, texts):
            self._spellings.setdefault((name, text), set())
            wanted.setdefault(spell(text), []).append(text)
        found = np.zeros(len(words) + 1, dtype=bool)
        found[-1] = "" in texts
        codes = self._codes.get(name) if "" in texts else None
        for k, word in enumerate(words):
            for form in {word, labels.get(word, word)}:
                if codes and _spelling(form) in codes:
                    found[k] = True
                    self.coded.add(f"{form} in {name}")
                for text in wanted.get(spell(form), ()):
                    if form == text or form not in self._named[name]:
                        found[k] = True
                        self._spellings[name, text].add(text if holds_numbers(cells) else form)
        return found[read.position]

    def doubts(self) -> list[str]:
        found = []
        for (name, text), spellings in self._spellings.items():
            if not spellings:
                held = listing(sorted(self._examples[name])) or "only blanks"
                found.append(f'In where, "{name}" is never {excerpt(text)}. It has {held}.')
            elif len(spellings) > 1:
                found.append(
                    f'In where, these count as {excerpt(text)} in "{name}": '
                    f"{listing(sorted(spellings))}. To keep them apart, name each."
                )
        return found


@dataclass
class _Cells:
    piece: Piece
    values: dict[str, Floats]
    matcher: _Matcher
    definitions: Mapping[str, Node]

    def __len__(self) -> int:
        return len(self.piece.rows)

    def decide(self, node: Node) -> Floats:
        """(rows,) a condition's value, after those of the derived columns that it uses."""
        for name, definition in self.definitions.items():
            if definition.operation != "column":
                self.values[name] = evaluate(definition, self)
        return evaluate(node, self)

    def numbers(self, name: str) -> Floats:
        return self.values[self._original(name)]

    def among(self, name: str, texts: Sequence[str]) -> Booleans:
        if (name := self._original(name)) in self.definitions:
            return DataColumn(name).among(self.values[name], texts)
        return self.matcher.among(name, self.piece.cells[name], texts)

    def _original(self, name: str) -> str:
        """Follow the definitions that only give a column another name."""
        while name in self.definitions and self.definitions[name].operation == "column":
            name = self.definitions[name].value
        return name


def _spelling(text: str) -> str | float:
    """A number as itself, so that "01" is 1 whether or not the file stored it as text."""
    number = as_number(text)
    return number if abs(number) < 2**53 else fold(text)
