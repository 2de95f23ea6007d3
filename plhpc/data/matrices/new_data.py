"""Design matrices for new data, from a description that is stored as JSON."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.conversion import Converter
from plhpc.data.formulas.encoding import Encoder
from plhpc.data.formulas.parsing import parse_formula
from plhpc.data.matrices.outcomes import Coding
from plhpc.data.options import DataOptions
from plhpc.data.readers import open_table
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.readers.value_labels import with_labels
from plhpc.data.required_columns import missing_codes
from plhpc.data.shaping.derived import Derivation
from plhpc.design import Floats
from plhpc.errors import InputError


def write_recipe(
    encoders: Mapping[str, Encoder],
    columns: Mapping[str, DataColumn],
    options: DataOptions,
    codings: Sequence[Coding],
) -> dict[str, Any]:
    """Describe the formulas and outcomes, their columns, and how any of those are derived."""
    names = [name for encoder in encoders.values() for name in encoder.formula.columns]
    names += [*(coding.request.outcome for coding in codings), *filter(None, [options.time])]
    texts = options.derive or {}
    derivation = Derivation.of(texts).needed_for(names)
    used = [columns[name] for name in dict.fromkeys([*names, *derivation.inputs])]
    kept = options.model_dump(mode="json", include={"missing", "date_format"})
    return {
        "settings": {"subject": options.subject_name, **kept},
        "subject_keys": list(options.subject_keys),
        "levels": {coding.request.outcome: list(coding.values) for coding in codings},
        "derive": {name: texts[name] for name in derivation.definitions},
        "columns": [
            {f.name: getattr(c, f.name) for f in fields(c)} | {"labels": list(c.labels)}
            for c in used
        ],
        "formulas": {f: {"states": e.states, "levels": e.levels} for f, e in encoders.items()},
    }


def read_columns(recipe: Mapping[str, Any]) -> dict[str, DataColumn]:
    """Give the columns of a fit, with those that they are derived from."""
    return {c["name"]: DataColumn(**c | {"labels": tuple(c["labels"])}) for c in recipe["columns"]}


def read_encoders(
    recipe: Mapping[str, Any], formulas: Iterable[str] | None = None
) -> dict[str, Encoder]:
    """Give some formulas of a fit, or all, with what they learned from its data."""
    columns = read_columns(recipe)
    return {
        text: Encoder(parse_formula(text), columns, **recipe["formulas"][text])
        for text in (recipe["formulas"] if formulas is None else formulas)
    }


def build_matrices(
    recipe: Mapping[str, Any], source: Any, formulas: Iterable[str] | None = None
) -> dict[str, Floats]:
    """(rows, p) by formula, for a frame or file in long layout, in the order of its rows.

    Transforms and levels are those of the fit. An unseen level is refused, and a row that lacks a
    value is NaN. A derived column is computed if its inputs are there, and is otherwise read.
    """
    encoders = read_encoders(recipe, formulas)
    covariates = [name for encoder in encoders.values() for name in encoder.formula.columns]
    built: dict[str, list[Floats]] = {text: [] for text in encoders}
    for rows in NewTable(recipe, source, covariates).rows(covariates):
        for text, encoder in encoders.items():
            built[text].append(encoder.matrix(rows))
    return {text: np.concatenate(parts) for text, parts in built.items()}


class NewTable:
    """A frame or a file that may hold some of a fit's columns, and the `ids` of subjects."""

    def __init__(
        self, recipe: Mapping[str, Any], source: Any, names: Sequence[str], ids: Sequence[str] = ()
    ) -> None:
        self.columns, self._options = read_columns(recipe), DataOptions(**recipe["settings"])
        derivation = Derivation.of(recipe.get("derive", {})).needed_for(names)
        self._usages = {
            name: ColumnUsage(
                numeric=self.columns[name].kind != "text",
                declared=self.columns[name].labels,
                missing=()
                if name in derivation.definitions
                else missing_codes(name, self._options),
            )
            for name in (*names, *derivation.inputs)
        }
        usages = dict.fromkeys(ids, ColumnUsage()) | self._usages
        self._table = open_table(source, usages, self._options)
        self._derivation, self.name = derivation.beyond(self._table.columns), self._table.name

    @cached_property
    def pieces(self) -> list[Piece]:
        return list(self._table.pieces())

    def require(self, names: Sequence[str]) -> None:
        """Raise InputError unless these columns are there."""
        self._table.require(names)

    def has(self, name: str) -> bool:
        """Whether the column is there, or can be derived."""
        return all(each in self._table.columns for each in self._stored([name]))

    def rows(self, names: Sequence[str]) -> Iterator[Rows]:
        """These columns, a piece at a time."""
        self._table.require(stored := self._stored(names))
        usages, derivation = (
            {n: self._usages[n] for n in stored},
            self._derivation.needed_for(names),
        )
        for rows in _read(self._table, usages, self.columns, self._options):
            yield derivation.extend(rows, self.columns)

    def _stored(self, names: Sequence[str]) -> list[str]:
        derivation = self._derivation.needed_for(names)
        return [name for name in (*names, *derivation.inputs) if name not in derivation.definitions]


def _read(
    table: SourceTable,
    usages: Mapping[str, ColumnUsage],
    fitted: Mapping[str, DataColumn],
    options: DataOptions,
) -> Iterator[Rows]:
    """Numbers and dates may be written in another way than in the fit, but labels are the fit's."""
    pieces = list(with_labels(table, usages).pieces())
    if not pieces:
        raise InputError(f"{table.name} has no rows.")
    converter = Converter(
        table, {n: usage for n, usage in usages.items() if usage.numeric}, options
    )
    for piece in pieces:
        converter.learn(piece)
    converter.conclude()
    for name, found in converter.columns.items():
        if converter.inferences[name].examples and found.kind != (kind := fitted[name].kind):
            raise InputError(f'{table.name}: "{name}" should hold {kind}s, as in the fit.')
    columns = {**fitted, **converter.columns}
    for piece in pieces:
        values = {
            name: columns[name].convert(piece.cells[name], usage, table.name, piece.rows)[0]
            for name, usage in usages.items()
        }
        yield Rows(table.name, piece.rows, piece.rows, values)
