"""The cells of a table of means: every combination of the values of the covariates that are set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.formulas.parsing import parse_formula
from plhpc.data.matrices.new_data import read_columns
from plhpc.data.shaping.derived import Derivation
from plhpc.data.text import as_number, excerpt, label, listing
from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.estimands import Means
from plhpc.result.marginal.covariates import Covariates
from plhpc.store.spec import FitSpec
from plhpc.validation import suggest

_MOST_VALUES = 30
"""A number with more distinct values is taken to be continuous."""
_MOST_CELLS = 10_000


def covariates_of(spec: FitSpec, outcome: str) -> set[str]:
    """Name the columns that an outcome's formulas read, directly or through `derive`."""
    terms = spec.layout.responses[outcome].predictors
    read = {name for each in terms for name in parse_formula(each.formula).columns}
    return read | set(Derivation.of(spec.recipe.get("derive", {})).needed_for(read).inputs)


def chosen_outcomes(spec: FitSpec, named: Sequence[str]) -> list[str]:
    """Check the names of outcomes. None at all stands for every one."""
    for name in named:
        if name not in spec.layout.responses:
            raise InputError(
                f'There is no outcome "{name}". {suggest(name, spec.layout.responses)}'
            )
    return list(dict.fromkeys(named or spec.layout.responses))


def check_columns(spec: FitSpec, asked: Means) -> None:
    """Raise InputError for a name or a level that the model does not know. No rows are read."""
    outcomes = chosen_outcomes(spec, asked.outcomes)
    known = sorted(set().union(*(covariates_of(spec, outcome) for outcome in outcomes)))
    for name in asked.columns:
        if name not in known:
            advice = suggest(name, known) if known else "It has no covariates."
            whose = f" of {listing(outcomes)}" * bool(asked.outcomes)
            raise InputError(f'"{name}" is not a covariate in the model{whose}. {advice}')
    columns = read_columns(spec.recipe)
    for name, levels in asked.at.items():
        for level in levels:
            locate(columns[name], level)


def locate(column: DataColumn, level: str | float) -> float:
    """Find the value that stands for a level which a user named."""
    if np.isfinite(value := column.locate(level)):
        return value
    held = {"number": "numbers", "date": 'dates, such as "2024-01-31"'}.get(column.kind)
    raise InputError(
        f'"{column.name}" cannot be {excerpt(label(level))}: it holds '
        f"{held or listing(column.labels)}."
    )


def typed(column: DataColumn, values: Sequence[float]) -> list[Any]:
    """Give values back in the data's own type: text, dates, whole numbers or others."""
    if column.kind == "date":
        return [np.datetime64(column.show(value)) for value in values]
    if column.kind == "text":
        return [column.show(value) for value in values]
    whole = all(float(value).is_integer() for value in values)
    return [int(value) if whole else float(value) for value in values]


def typed_levels(labels: Sequence[str]) -> list[Any]:
    """Give an outcome's levels as numbers, if that is what they are."""
    numbers = [as_number(each) for each in labels]
    if all(np.isfinite(n) and label(n) == each for n, each in zip(numbers, labels, strict=True)):
        return typed(DataColumn(""), numbers)
    return list(labels)


@dataclass(frozen=True)
class Grid:
    """The last column varies fastest."""

    columns: Mapping[str, DataColumn]
    values: Mapping[str, list[float]]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, covariates: Covariates, asked: Means) -> "Grid":
        """Take each column's values from `at`, or else from the outcome's rows."""
        columns = {name: covariates.columns[name] for name in asked.columns}
        values = {name: _values(covariates, c, asked.at.get(name)) for name, c in columns.items()}
        if (count := prod(map(len, values.values()))) > _MOST_CELLS:
            raise InputError(f"That makes {count:,} means, and the limit is {_MOST_CELLS:,}.")
        notes = [
            f'Some values of "{name}" lie outside the range of the data, so their means are '
            "extrapolated."
            for name in asked.at
            if covariates.uses(name)
            and (seen := covariates.values.get(name)) is not None
            and (min(values[name]) < seen.min() or max(values[name]) > seen.max())
        ]
        return cls(columns, values, tuple(notes))

    @property
    def size(self) -> int:
        return prod(map(len, self.values.values()))

    def cells(self) -> dict[str, Floats]:
        """Give each column's (cells,) values."""
        return dict(zip(self.values, np.array([*product(*self.values.values())]).T, strict=True))


def _values(
    covariates: Covariates, column: DataColumn, given: Sequence[str | float] | None
) -> list[float]:
    name, levels = column.name, covariates.levels(column.name)
    if given is not None:
        values = list(dict.fromkeys(locate(column, level) for level in given))
        for value in values:
            if levels is not None and value not in levels:
                held = listing([column.show(level) for level in levels])
                raise InputError(f'"{name}" cannot be {column.show(value)}: it holds {held}.')
        return values
    if levels is not None:
        return levels
    if column.kind == "text":
        return np.arange(len(column.labels), dtype=float).tolist()
    advice = f'Choose some, as in at = {{"{name}": [...]}}.'
    if name not in covariates.values:
        raise InputError(f'The run does not keep the values of "{name}" themselves. {advice}')
    if len(distinct := np.unique(covariates.values[name])) > _MOST_VALUES:
        low, high = (column.show(float(f"{x:.6g}")) for x in distinct[[0, -1]])
        raise InputError(f'"{name}" has {len(distinct):,} values, from {low} to {high}. {advice}')
    return list(distinct.tolist())
