"""The table of estimates: its columns at full precision, and its rows as people read them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plhpc.estimation.inference import Inference, infer
from plhpc.parameters import Parameter
from plhpc.store.record import Record
from plhpc.store.spec import FitSpec
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import counted, format_decimals, format_numbers, limits, p_values

CORRELATIONS = {
    "cor": "Correlations of the random effects",
    "rho": "Correlations of the residuals",
}
"""Their headings, by kind of parameter."""

_MOST_LEVELS_SHOWN = 8
_FLAG_NOTES = {
    "B": "B: on the boundary, so it has no standard error or interval.",
    "b": "b: on the boundary or undefined in some subfits, so its interval is only a guide.",
    "F": "F: rests on few subjects or clusters, so it has a small-sample standard error.",
    "n": "n: within a standard error of its boundary, where the interval is unreliable.",
    "U": "U: undefined, because another parameter is on its boundary.",
}


def inference(record: Record, level: float = 0.95) -> Inference:
    parameters, average = record.spec.parameters, record.average
    return infer(parameters, average.estimates, record.std_errors, record.spec.reference.df, level)


def columns(record: Record, level: float = 0.95) -> dict[str, Any]:
    """The columns of `Result.estimates` and estimates.csv."""
    parameters, resampling = record.spec.parameters, record.resampling
    figures = vars(inference(record, level)).copy()
    df = figures.pop("df")
    return {
        "parameter": [parameter.name for parameter in parameters],
        **figures,
        "outcome": [parameter.outcome for parameter in parameters],
        "kind": [parameter.kind for parameter in parameters],
        "term": [parameter.term for parameter in parameters],
        **({} if resampling is None else {"corrected": resampling.corrected}),
        "df": df,
    }


def flags(record: Record) -> list[str]:
    """Each parameter's mark, or ""."""
    average = record.average
    scales = np.array([parameter.scale for parameter in record.spec.parameters])
    values = average.estimates
    rooms = {"log": values, "fisher": 1 - abs(values), "logit": np.minimum(values, 1 - values)}
    room = np.select([scales == scale for scale in rooms], list(rooms.values()), np.inf)
    cases = {
        "U": np.isnan(values),
        "B": average.boundary,
        "b": average.on_boundary + average.undefined > 0,
        "F": record.spec.reference.few,
        "n": room < record.std_errors,
    }
    return np.select(list(cases.values()), list(cases), "").tolist()


def flag_notes(marks: Sequence[str]) -> list[str]:
    """What each of these marks means."""
    return [note for flag, note in _FLAG_NOTES.items() if flag in marks]


def is_association(parameter: Parameter) -> bool:
    return len(parameter.effects) == 2


def reading_order(parameters: Sequence[Parameter]) -> list[int]:
    """Order the rows by outcome, then the correlations. Covariances add nothing, so are omitted."""
    rank = {outcome: i for i, outcome in enumerate(dict.fromkeys(p.outcome for p in parameters))}
    own = [i for i, p in enumerate(parameters) if not is_association(p)]
    shared = [i for i, p in enumerate(parameters) if is_association(p) and p.kind != "cov"]
    return sorted(own, key=lambda i: rank[parameters[i].outcome]) + shared


def _heading(parameter: Parameter, spec: FitSpec) -> str:
    if is_association(parameter):
        return CORRELATIONS.get(parameter.kind, CORRELATIONS["cor"])
    if (response := spec.layout.responses.get(parameter.outcome)) is None:
        return parameter.outcome
    levels = response.levels
    if len(levels) > _MOST_LEVELS_SHOWN:
        levels = (*levels[:2], "...", levels[-1])
    facts = [" < ".join(levels)] if levels else []
    return f"{response.outcome} ({'; '.join([*facts, counted(response.rows, 'row')])})"


def ratio_columns(ratios: Any, df: Any) -> list[Column]:
    """Show estimates over their errors, with the degrees of freedom unless all are infinite."""
    if np.isinf(df).any():
        return [Column("z", format_decimals(ratios, 2), minor=True)]
    return [
        Column("t", format_decimals(ratios, 2), minor=True),
        Column("df", format_decimals(df, 0), minor=True),
    ]


def estimates_table(
    record: Record, rows: Sequence[int], level: float = 0.95, notes: Sequence[str] = ()
) -> Table:
    """The parameters at positions `rows`, under their outcomes."""
    data = {
        heading: [values[row] for row in rows] for heading, values in columns(record, level).items()
    }
    errors, marks = data["std_error"], np.take(flags(record), rows).tolist()
    shown = [
        Column("Parameter", data["parameter"], numeric=False),
        Column("Estimate", format_numbers(data["estimate"], errors)),
        Column("SE", format_numbers(errors)),
        *ratio_columns(data["z"], data["df"]),
        Column("p", p_values(data["p_value"])),
        *limits(data["ci_low"], data["ci_high"], errors, level),
    ]
    if "corrected" in data:
        shown.append(Column("Corrected", format_numbers(data["corrected"], errors)))
        notes = ["Corrected: the estimate less its bias, as the resamples measure it.", *notes]
    if any(marks):
        shown.append(Column("", marks, numeric=False))
    if any(
        record.spec.parameters[row].scale == "fisher" and np.isfinite(df)
        for row, df in zip(rows, data["df"], strict=True)
    ):
        notes = ["A correlation's t, p and interval are on Fisher's z scale.", *notes]
    sections = [_heading(record.spec.parameters[row], record.spec) for row in rows]
    notes = [*flag_notes(marks), *notes]
    return Table(data, Display("Estimates", shown, sections, notes))
