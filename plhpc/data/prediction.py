"""Design matrices for new data, from a description that is stored as JSON."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from plhpc.data.columns import Column
from plhpc.data.formulas.encoding import Encoder
from plhpc.data.formulas.parsing import parse_formula
from plhpc.data.needs import Need, missing_codes
from plhpc.data.readers import open_table
from plhpc.data.rows import Rows
from plhpc.data.settings import DataSettings
from plhpc.data.staging import conclude
from plhpc.data.survey import Survey
from plhpc.design import Floats
from plhpc.errors import InputError


def write_recipe(encoders: Mapping[str, Encoder], settings: DataSettings) -> dict[str, Any]:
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
    stored = {c["name"]: Column(**c | {"labels": tuple(c["labels"])}) for c in recipe["columns"]}
    encoders = {
        text: Encoder(parse_formula(text), stored, **recipe["formulas"][text])
        for text in (recipe["formulas"] if formulas is None else formulas)
    }
    settings = DataSettings(**recipe["settings"])
    needs = {
        name: Need(
            numeric=stored[name].kind != "text",
            declared=stored[name].labels,
            missing=missing_codes(name, settings),
        )
        for encoder in encoders.values()
        for name in encoder.formula.columns
    }
    table = open_table(source, needs, settings.model_copy(update={"missing": ()}))
    pieces = list(table.pieces())
    if not pieces:
        raise InputError(f"{table.name} has no rows.")
    surveys = [Survey(table.name, n, need, settings) for n, need in needs.items() if need.numeric]
    for survey in surveys:
        for piece in pieces:
            survey.add(piece.cells[survey.name], piece.rows)
    columns = dict(stored)
    for survey, found in zip(surveys, conclude(surveys, table, []).values(), strict=True):
        if survey.examples and found.kind != (kind := stored[found.name].kind):
            raise InputError(f'{table.name}: "{found.name}" should hold {kind}s, as in the fit.')
        columns[found.name] = found
    built: dict[str, list[Floats]] = {text: [] for text in encoders}
    for piece in pieces:
        values = {
            name: columns[name].convert(piece.cells[name], need, table.name, piece.rows)[0]
            for name, need in needs.items()
        }
        rows = Rows(table.name, piece.rows, piece.rows, values)
        for text, encoder in encoders.items():
            built[text].append(encoder.matrix(rows))
    return {text: np.concatenate(parts) for text, parts in built.items()}
