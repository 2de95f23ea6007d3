"""Design matrices for new data, from a description that is stored as JSON."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.columns.type_inference import TypeInference
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.formulas.encoding import Encoder
from plhpc.data.formulas.parsing import parse_formula
from plhpc.data.loading.external_sort import conclude
from plhpc.data.options import DataOptions
from plhpc.data.readers import open_table
from plhpc.data.required_columns import missing_codes
from plhpc.design import Floats
from plhpc.errors import InputError


def write_recipe(encoders: Mapping[str, Encoder], settings: DataOptions) -> dict[str, Any]:
    columns = {n: e.columns[n] for e in encoders.values() for n in e.formula.columns}
    return {
        "settings": settings.model_dump(mode="json", include={"subject", "missing", "date_format"}),
        "columns": [asdict(c) | {"labels": list(c.labels)} for c in columns.values()],
        "formulas": {f: {"states": e.states, "levels": e.levels} for f, e in encoders.items()},
    }


def build_matrices(
    recipe: Mapping[str, Any], source: Any, formulas: Iterable[str] | None = None
) -> dict[str, Floats]:
    """(rows, p) by formula, for a frame or file in long layout, in the order of its rows.

    Transforms and levels are those of the fit. An unseen level is refused, and a row that lacks a
    value is NaN.
    """
    stored = {
        c["name"]: DataColumn(**c | {"labels": tuple(c["labels"])}) for c in recipe["columns"]
    }
    encoders = {
        text: Encoder(parse_formula(text), stored, **recipe["formulas"][text])
        for text in (recipe["formulas"] if formulas is None else formulas)
    }
    settings = DataOptions(**recipe["settings"])
    usages = {
        name: ColumnUsage(
            numeric=stored[name].kind != "text",
            declared=stored[name].labels,
            missing=missing_codes(name, settings),
        )
        for encoder in encoders.values()
        for name in encoder.formula.columns
    }
    table = open_table(source, usages, settings.model_copy(update={"missing": ()}))
    pieces = list(table.pieces())
    if not pieces:
        raise InputError(f"{table.name} has no rows.")
    inferences = [
        TypeInference(table.name, n, usage, settings)
        for n, usage in usages.items()
        if usage.numeric
    ]
    for inference in inferences:
        for piece in pieces:
            inference.add(piece.cells[inference.name], piece.rows)
    columns = dict(stored)
    for inference, found in zip(inferences, conclude(inferences, table, []).values(), strict=True):
        if inference.examples and found.kind != (kind := stored[found.name].kind):
            raise InputError(f'{table.name}: "{found.name}" should hold {kind}s, as in the fit.')
        columns[found.name] = found
    built: dict[str, list[Floats]] = {text: [] for text in encoders}
    for piece in pieces:
        values = {
            name: columns[name].convert(piece.cells[name], usage, table.name, piece.rows)[0]
            for name, usage in usages.items()
        }
        rows = Rows(table.name, piece.rows, piece.rows, values)
        for text, encoder in encoders.items():
            built[text].append(encoder.matrix(rows))
    return {text: np.concatenate(parts) for text, parts in built.items()}
