"""Marginal means: what each outcome would average if everyone had given values of some columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plhpc.errors import InputError
from plhpc.estimation.estimands import Means
from plhpc.estimation.inference import interval
from plhpc.result.marginal.averaging import Averaging, Linearised
from plhpc.result.marginal.covariates import Covariates
from plhpc.result.marginal.grid import (
    Grid,
    check_columns,
    chosen_outcomes,
    covariates_of,
    typed,
    typed_levels,
)
from plhpc.result.prediction import INTERVAL_SCALES, FittedModel
from plhpc.store.spec import FitSpec
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import format_decimals, format_numbers, limits, listed

_AVERAGED = {
    "observed": "over the other covariates as they are in each outcome's rows",
    "subjects": "over the other covariates as observed, with each subject counted once",
    "equal": "equally over the levels of the other factors, with other numbers at their means",
}
_HEADINGS = {"outcome", "level", "estimate", "std_error", "ci_low", "ci_high", "df"}
_HEADINGS |= {"z", "p_value", "p_adjusted", "versus"}


@dataclass(frozen=True)
class OutcomeMeans:
    """The means of one outcome."""

    outcome: str
    grid: Grid
    levels: Sequence[Any]
    """Those whose probabilities these are, or one None."""
    means: Linearised
    """(cells, levels)"""
    interval_scale: str

    def labels(self, cells: Sequence[int], columns: Sequence[str]) -> dict[str, list[Any]]:
        """Label a row for each level within each of these cells."""
        values = self.grid.cells()
        rows = np.repeat(cells, len(self.levels))
        return {
            "outcome": [self.outcome] * len(rows),
            **{heading(c): typed(self.grid.columns[c], values[c][rows].tolist()) for c in columns},
            "level": list(self.levels) * len(cells),
        }


def heading(column: str) -> str:
    """Keep a covariate's name apart from the table's own."""
    return f"{column}_" if column.rstrip("_") in _HEADINGS else column


def eligible_outcomes(spec: FitSpec, asked: Means) -> tuple[dict[str, str], list[str]]:
    """Give the scale of each outcome that has these means, and notes on those that do not."""
    check_columns(spec, asked)
    scales = {request.outcome: request.predicted_scale for request in spec.model_spec.requests()}
    found, notes = dict[str, str](), []
    for outcome in chosen_outcomes(spec, asked.outcomes):
        absent = [name for name in asked.varied if name not in covariates_of(spec, outcome)]
        if not spec.layout.responses[outcome].event and not absent:
            found[outcome] = scales[outcome]
            continue
        reason = f'its model lacks "{absent[0]}"' if absent else "it is the time to an event"
        if asked.outcomes:
            raise InputError(f'"{outcome}" cannot be in this table, as {reason}.')
        notes.append(f"{outcome} is left out, as {reason}.")
    if not found:
        raise InputError(f"No outcome can be in this table. {' '.join(notes)}")
    return found, notes


def marginal_means(fitted: FittedModel, asked: Means) -> tuple[list[OutcomeMeans], list[str]]:
    """Find the means of each outcome that has them, and the notes that their table needs."""
    spec = fitted.record.spec
    scales, notes = eligible_outcomes(spec, asked)
    found = [_means(fitted, asked, outcome, scale) for outcome, scale in scales.items()]
    notes = [_method(fitted, asked), *notes, *(note for each in found for note in each.grid.notes)]
    if crossed := [each.outcome for each in found if np.isnan(each.means.values).any()]:
        notes.append(f"The thresholds of {listed(crossed)} cross where the table is blank.")
    if offset := [e.outcome for e in found if "offset" in spec.layout.responses[e.outcome].terms]:
        notes.append(f"The offset of {listed(offset)} is included. For rates, set it with at.")
    responses = [spec.layout.responses[outcome] for outcome in scales]
    if asked.scale == "response" and (
        totals := [each.outcome for each in responses if "trials" in each.terms]
    ):
        notes.append(f"The mean of {listed(totals)} is the probability of a success in one trial.")
    for name in asked.at:
        if lacking := [outcome for outcome in scales if name not in covariates_of(spec, outcome)]:
            notes.append(f'"{name}" is not in the model of {listed(lacking)}.')
    events = [name for name, each in spec.layout.responses.items() if each.event]
    if events and not all(each.once for each in responses):
        notes.append("The means are of all subjects, as if the event ended no one's series.")
    return found, list(dict.fromkeys(notes))


def _method(fitted: FittedModel, asked: Means) -> str:
    if asked.scale == "link":
        return f"On the scale of the linear predictor, averaged {_AVERAGED[asked.weights]}."
    random = any(parameter.kind == "sd" for parameter in fitted.record.spec.parameters)
    return f"Averaged {'over the random effects, and ' * random}{_AVERAGED[asked.weights]}."


def _means(fitted: FittedModel, asked: Means, outcome: str, scale: str) -> OutcomeMeans:
    covariates = Covariates.of(fitted.record, outcome)
    grid = Grid.of(covariates, asked)
    population = covariates.population(asked.columns, asked.weights)
    averaging = Averaging(fitted, outcome, covariates, grid.cells(), population)
    if asked.scale == "link" or scale == "real":
        return OutcomeMeans(outcome, grid, [None], averaging.link(), "identity")
    means = averaging.response()
    levels = typed_levels(fitted.record.spec.layout.responses[outcome].levels) or [None]
    if len(levels) == 2:  # The first level's probability would say nothing more.
        levels, means = (
            levels[1:],
            Linearised(means.values[:, 1:], means.positions, means.slopes[:, 1:]),
        )
    return OutcomeMeans(outcome, grid, levels, means, INTERVAL_SCALES[scale])


def stacked(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Join the columns of several outcomes. Levels keep their types beside the blanks."""
    data: dict[str, Any] = {key: [x for part in parts for x in part[key]] for key in parts[0]}
    if None in data["level"]:
        data["level"] = np.array(data["level"], dtype=object)
    return data


def label_columns(data: Mapping[str, Any], columns: Sequence[str]) -> list[Column]:
    """Show the covariates that were set, and the level if any outcome has one."""
    shown = [Column(c, [cell(x) for x in data[heading(c)]], numeric=False) for c in columns]
    if any(level is not None for level in data["level"]):
        shown.append(Column("Level", [cell(level) for level in data["level"]], numeric=False))
    return shown


def cell(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def means_table(fitted: FittedModel, asked: Means) -> Table:
    record, parts = fitted.record, []
    found, notes = marginal_means(fitted, asked)
    for each in found:
        means = each.means.combinations(record)
        values, errors, df = means.values, means.std_errors, means.df(record.spec.reference)
        low, high = interval(values, errors, df, each.interval_scale, asked.level)
        figures = {"estimate": values, "std_error": errors, "ci_low": low, "ci_high": high}
        parts.append({**each.labels(range(each.grid.size), asked.columns), **figures, "df": df})
    data = stacked(parts)
    labels = label_columns(data, asked.columns) or [Column("", ["all"] * len(found), numeric=False)]
    shown = [
        *labels,
        Column("Mean", format_numbers(data["estimate"], data["std_error"])),
        Column("SE", format_numbers(data["std_error"])),
        *limits(data["ci_low"], data["ci_high"], data["std_error"], asked.level),
    ]
    if np.isfinite(data["df"]).all():
        shown.insert(-2, Column("df", format_decimals(data["df"], 0), minor=True))
    if any(level is not None for level in data["level"]):
        notes.insert(0, "Beside a level, the mean is the probability of that level.")
    return Table(data, Display("Marginal means", shown, data["outcome"], notes))
