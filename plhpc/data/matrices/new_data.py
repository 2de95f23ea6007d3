"""Design matrices for new data, from a description that is stored as JSON."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.conversion import Converter
from plhpc.data.formulas.encoding import Encoder
from plhpc.data.formulas.parsing import parse_formula
from plhpc.data.options import DataOptions
from plhpc.data.readers import open_table
from plhpc.data.readers.table import SourceTable
from plhpc.data.readers.value_labels import with_labels
from plhpc.data.required_columns import missing_codes
from plhpc.data.shaping.derived import Derivation
from plhpc.design import Floats
from plhpc.errors import InputError


def write_recipe(
    encoders: Mapping[str, Encoder], columns: Mapping[str, DataColumn], options: DataOptions
) -> dict[str, Any]:
    """Describe the formulas, their columns, and how any of those are derived."""
    covariates = [name for encoder in encoders.values() for name in encoder.formula.columns]
    texts = options.derive or {}
    derivation = Derivation.of(texts).needed_for(covariates)
    used = [columns[name] for name in dict.fromkeys([*covariates, *derivation.inputs])]
    kept = options.model_dump(mode="json", include={"missing", "date_format"})
    return {
        "settings": {"subject": options.subject_name, **kept},
        "derive": {name: texts[name] for name in derivation.definitions},
        "columns": [asdict(c) | {"labels": list(c.labels)} for c in used],
        "formulas": {f: {"states": e.states, "levels": e.levels} for f, e in encoders.items()},
    }


def read_columns(recipe: Mapping[str, Any]) -> dict[str, DataColumn]:
    """Give the covariates of a fit, and the columns that they are derived from."""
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
    fitted, encoders = read_columns(recipe), read_encoders(recipe, formulas)
    options = DataOptions(**recipe["settings"])
    covariates = [name for encoder in encoders.values() for name in encoder.formula.columns]
    derivation = Derivation.of(recipe.get("derive", {})).needed_for(covariates)
    usages = {
        name: ColumnUsage(
            numeric=fitted[name].kind != "text",
            declared=fitted[name].labels,
            missing=() if name in derivation.definitions else missing_codes(name, options),
        )
        for name in (*covariates, *derivation.inputs)
    }
    table = open_table(source, usages, options)
    derivation = derivation.beyond(table.columns).needed_for(covariates)
    read = [
        name for name in (*covariates, *derivation.inputs) if name not in derivation.definitions
    ]
    table.require(read)
    built: dict[str, list[Floats]] = {text: [] for text in encoders}
    for rows in _read(table, {name: usages[name] for name in read}, fitted, options):
        rows = derivation.extend(rows, fitted)
        for text, encoder in encoders.items():
            built[text].append(encoder.matrix(rows))
    return {text: np.concatenate(parts) for text, parts in built.items()}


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
