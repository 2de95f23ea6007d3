"""Formulas for the step from one visit to the next, which may use the last response.

Each is built twice, as if that response were 0 and as if it were 1. So a model can follow
histories that were never seen, and a simulation can redraw the responses without a new design.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.formulas.encoding import Encoder, learn
from plhpc.data.formulas.parsing import parse_formula
from plhpc.data.loading.external_sort import SortedRows
from plhpc.data.matrices.summaries import measure_columns
from plhpc.data.text import excerpt
from plhpc.design import PREVIOUS, Floats, Terms
from plhpc.errors import InputError


@dataclass(frozen=True)
class Transition:
    """One such formula, with what it learned from every visit after the first."""

    encoder: Encoder
    terms: tuple[Terms, Terms]

    def matrices(self, rows: Rows) -> dict[str, Floats]:
        """(rows, p) after a 0 and after a 1; NaN where the formula has no value."""
        return {
            terms.formula: self.encoder.matrix(_after(response, rows), lenient=True)
            for response, terms in enumerate(self.terms)
        }


def learn_transition(text: str, sorted_rows: SortedRows, time: str, times: Floats) -> Transition:
    """No step leads to the first of the `times`, so `C(time)` has no level for it."""
    formula = parse_formula(text)
    covariates = [name for name in formula.columns if name != PREVIOUS]

    def steps() -> Iterator[Rows]:
        for rows in sorted_rows:
            later = rows.select(np.isin(rows.values[time], times[1:]) & rows.present(covariates))
            if len(later):
                yield from (_after(0, later), _after(1, later))

    if next(steps(), None) is None:
        raise InputError(f"No visit after the first has all the columns of {excerpt(text)}.")
    columns: Mapping[str, DataColumn] = {**sorted_rows.columns, PREVIOUS: DataColumn(PREVIOUS)}
    encoder, nothing = learn(formula, columns, steps), np.empty(0)
    terms = measure_columns(
        Terms(text, encoder.names, encoder.groups, formula.intercept, nothing, nothing, ()),
        ((encoder.matrix(rows), rows.subject) for rows in steps()),
        f"in {excerpt(text)} at the visits after the first",
    )
    after_0, after_1 = (replace(terms, formula=f"{text} | {PREVIOUS} = {y}") for y in (0, 1))
    return Transition(encoder, (after_0, after_1))


def _after(response: int, rows: Rows) -> Rows:
    return replace(rows, values={**rows.values, PREVIOUS: np.full(len(rows), float(response))})
