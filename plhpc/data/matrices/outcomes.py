"""An outcome's levels, and the check that its values lie on its scale."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.limits import MOST_OUTCOME_LEVELS
from plhpc.data.loading.external_sort import SortedRows
from plhpc.data.shaping.measured_once import status_values
from plhpc.data.text import as_number, excerpt, label, listing
from plhpc.design import Floats, Request
from plhpc.errors import InputError

USE_BINOMIAL = (
    'If it counts successes out of several trials, give it family = "binomial" and name the trials.'
)


@dataclass(frozen=True)
class Coding:
    """How a column's values become a response."""

    request: Request
    column: DataColumn
    values: tuple[float, ...] = ()
    """The column's value at each level; NaN for a declared label that it does not have."""
    labels: tuple[str, ...] = ()
    happened: float | None = None
    """For the time to an event, the value of its status where it is not censored."""

    def code(self, rows: Rows, strict: bool = False) -> Floats:
        """(rows,) with levels as 0, 1, ... If `strict`, no row may have a level that is unknown."""
        raw = rows.values[self.column.name]
        if self.request.status is not None:
            return np.where(rows.values[self.request.status] == self.happened, raw, -raw)
        if self.request.scale == "count":
            wrong = (raw < 0) | (raw > np.floor(raw))
            fault = "but a count is a whole number from 0 up. Correct the row, or declare the code"
            shares = " Give the successes, not their share." * ("trials" in self.request.formulas)
            _refuse(wrong, rows, self.column, f"{fault} in missing.{shares}")
        if not self.labels:
            return raw
        order = np.argsort(self.values)
        nearest = order[np.searchsorted(self.values, raw, sorter=order).clip(max=len(order) - 1)]
        known = np.array(self.values)[nearest] == raw
        if self.request.levels is not None:
            fault = (
                f"but its levels are {listing(self.labels)}. Add it to levels, or correct the row."
            )
            _refuse(~known & ~np.isnan(raw), rows, self.column, fault)
        if strict:
            fault = f"but its levels in the fit are {listing(self.labels)}."
            _refuse(~known & ~np.isnan(raw), rows, self.column, fault)
        return np.where(known, nearest, np.nan)


def declared_labels(request: Request) -> tuple[str, ...]:
    """The levels that a request declares, checked."""
    labels = tuple(label(level) for level in request.levels or ())
    most = 2 if request.scale == "binary" else MOST_OUTCOME_LEVELS
    if not 2 <= len(labels) <= most or len(set(labels)) < len(labels):
        raise InputError(
            f'levels of "{request.outcome}" should list {"2" if most == 2 else f"2 to {most}"} '
            f"different values, not [{listing(labels)}]."
        )
    return labels


def learn_codings(
    requests: Sequence[Request], required: Mapping[str, Sequence[str]], sorted_rows: SortedRows
) -> list[Coding]:
    """Undeclared levels are the values in an outcome's usable rows, in their own order."""
    open_ended = [r for r in requests if r.scale in ("ordinal", "binary") and r.levels is None]
    tallies: dict[str, Counter[float]] = {request.outcome: Counter() for request in open_ended}
    for rows in sorted_rows if tallies else ():
        for outcome, tally in tallies.items():
            usable = rows.values[outcome][rows.present(required[outcome])]
            values, counts = np.unique(usable, return_counts=True)
            tally.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
            if len(tally) > MOST_OUTCOME_LEVELS:
                raise InputError(
                    f'"{outcome}" has more than {MOST_OUTCOME_LEVELS} different values, the limit '
                    "for levels. Group them, or choose a family for measurements or counts. "
                    f"{USE_BINOMIAL}"
                )
    codings = []
    for request in requests:
        column = sorted_rows.columns[request.outcome]
        if column.kind == "date":
            raise InputError(f'"{column.name}" holds dates, so it cannot be an outcome.')
        if request.outcome in tallies:
            codings.append(_observed(request, column, tallies[request.outcome], sorted_rows))
        elif request.scale in ("ordinal", "binary"):
            located = tuple(column.locate(level) for level in request.levels or ())
            codings.append(Coding(request, column, located, declared_labels(request)))
        elif request.status is not None:
            happened = status_values(request, sorted_rows.columns[request.status])[1]
            codings.append(Coding(request, column, happened=happened))
        else:
            codings.append(Coding(request, column))
    return codings


def _observed(
    request: Request, column: DataColumn, tally: Counter[float], sorted_rows: Iterable[Rows]
) -> Coding:
    values = sorted(tally)
    if request.scale == "binary" and len(values) > 2:
        pair = sorted(sorted(values, key=lambda value: -tally[value])[:2])
        fault = (
            f"but a binary outcome has two values, and most rows have {column.show(pair[0])} or "
            f"{column.show(pair[1])}. Correct the row, or declare the code in missing. "
            f"{USE_BINOMIAL} Ordered categories have a family of their own."
        )
        for rows in sorted_rows:
            raw = rows.values[column.name]
            _refuse(~np.isin(raw, pair) & ~np.isnan(raw), rows, column, fault)
    if column.kind == "text" and not column.ordered and len(values) > 1:
        numbers = [as_number(column.show(value)) for value in values]
        if np.isnan(numbers).any():
            found = ", ".join(excerpt(column.show(value)) for value in values[:12])
            raise InputError(
                f'"{column.name}" holds text, whose order cannot be guessed. List its levels from '
                f"lowest to highest, by putting these in order: levels = [{found}]."
            )
        values = [values[k] for k in np.argsort(numbers)]
    return Coding(request, column, tuple(values), tuple(map(column.show, values)))


def _refuse(wrong: np.ndarray, rows: Rows, column: DataColumn, fault: str) -> None:
    if wrong.any():
        at = rows.first(wrong)
        value = column.show(rows.values[column.name][at])
        shown = excerpt(value) if column.kind == "text" else value
        raise InputError(f'{rows.place(at)}: "{column.name}" is {shown}, {fault}')
