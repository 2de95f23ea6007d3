"""Differences and ratios of marginal means between the values of one covariate, such as the arm."""

from itertools import combinations
from typing import Any

import numpy as np

from plhpc.data.text import listing
from plhpc.design import Integers
from plhpc.errors import InputError
from plhpc.estimation.estimands import Differences
from plhpc.estimation.inference import infer
from plhpc.estimation.multiplicity import METHODS, adjusted
from plhpc.parameters import Parameter
from plhpc.result.effects import estimand_notes
from plhpc.result.marginal.averaging import Linearised, joint_covariance
from plhpc.result.marginal.grid import Grid, locate, typed
from plhpc.result.marginal.means import (
    OutcomeMeans,
    cell,
    heading,
    label_columns,
    marginal_means,
    stacked,
)
from plhpc.result.prediction import FittedModel
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import counted, format_numbers, limits, p_values

_ROUNDING = 1e-9
"""Two means whose slopes agree to this share of their size are one function of the parameters."""


def compared_cells(grid: Grid, asked: Differences) -> tuple[Integers, Integers]:
    """Give the cells that are compared, and those that they are compared with."""
    column, values = grid.columns[asked.between], grid.values[asked.between]
    if len(values) < 2:
        raise InputError(f'A difference needs two values of "{asked.between}", but at gives one.')
    reference = values[0] if asked.reference is None else locate(column, asked.reference)
    if reference not in values:
        held = listing([column.show(value) for value in values])
        raise InputError(f"The reference {column.show(reference)} is not among {held}.")
    order = sorted(range(len(values)), key=lambda i: values[i] != reference)
    pairs = np.array(list(combinations(order, 2)))
    pairs = pairs if asked.pairs == "all" else pairs[: len(values) - 1]
    starts = np.arange(0, grid.size, len(values))[:, None]
    return (starts + pairs[:, 1]).ravel(), (starts + pairs[:, 0]).ravel()


def _logarithms(record: Record, found: OutcomeMeans, asked: Differences) -> Linearised:
    """Give the quantities whose differences are logs of ratios."""
    means = found.means
    if asked.scale == "link":
        if not _ratio_name(record, found.outcome):
            raise InputError(
                f'The link of "{found.outcome}" gives no odds or rate ratio. Use scale = '
                '"response" for a ratio of means, or choose other outcomes.'
            )
        return means
    if (means.values <= 0).any():
        raise InputError(
            f'Some means of "{found.outcome}" are not positive, so they have no ratio. Use '
            "differences, or choose other outcomes."
        )
    return Linearised(np.log(means.values), means.positions, means.slopes / means.values[..., None])


def _ratio_name(record: Record, outcome: str) -> str:
    return next((p.ratio for p in record.spec.parameters if p.outcome == outcome and p.ratio), "")


def _subtract(means: Linearised, first: Integers, second: Integers) -> Linearised:
    slopes = means.slopes[first] - means.slopes[second]
    slopes[np.abs(slopes) <= _ROUNDING * np.abs(means.slopes[first])] = 0
    return Linearised(means.values[first] - means.values[second], means.positions, slopes)


def differences_table(fitted: FittedModel, asked: Differences) -> Table:
    record, between = fitted.record, asked.between
    found, notes = marginal_means(fitted, asked)
    parts: list[dict[str, Any]] = []
    contrasts = []
    for each in found:
        first, second = compared_cells(each.grid, asked)
        means = _logarithms(record, each, asked) if asked.ratio else each.means
        compared = _subtract(means, first, second).combinations(record)
        contrasts.append(compared.contrasts)
        rows = [Parameter("", each.outcome, "difference")] * len(compared.values)
        df = compared.df(record.spec.reference)
        figures = vars(infer(rows, compared.values, compared.std_errors, df, asked.level)).copy()
        figures["df"] = np.where(compared.std_errors > 0, df, np.nan)
        if asked.ratio:
            figures |= {key: np.exp(figures[key]) for key in ("estimate", "ci_low", "ci_high")}
            figures["std_error"] = figures["std_error"] * figures["estimate"]
        labels = each.labels(first.tolist(), asked.columns)
        versus = each.grid.cells()[between][second].repeat(len(each.levels))
        labels["versus"] = typed(each.grid.columns[between], versus.tolist())
        labels["level"] = labels.pop("level")
        parts.append(labels | figures)
    data = stacked(parts)
    sign, errors = "/" if asked.ratio else "-", data["std_error"]
    pairs = zip(data[heading(between)], data["versus"], strict=True)
    shown = [
        Column(between, [f"{cell(a)} {sign} {cell(b)}" for a, b in pairs], numeric=False),
        *label_columns(data, asked.columns[:-1]),
        Column("Ratio" if asked.ratio else "Difference", format_numbers(data["estimate"], errors)),
        Column("SE", format_numbers(errors)),
        *limits(data["ci_low"], data["ci_high"], errors, asked.level),
        Column("p", p_values(data["p_value"])),
    ]
    if 0 in errors:
        notes.append("Where there is no p-value, the model itself makes the two means equal.")
    if asked.adjust:
        data["p_adjusted"] = adjusted(
            np.array(data["p_value"]), asked.adjust, lambda: joint_covariance(record, contrasts)
        )
        shown.append(Column("Adjusted p", p_values(data["p_adjusted"])))
        tests = counted(int(np.isfinite(data["p_value"]).sum()), "test")
        notes.append(f"Adjusted for {tests} by {METHODS[asked.adjust]}. The intervals are not.")
    sections = data["outcome"]
    if asked.ratio and asked.scale == "link":
        names = {each.outcome: _ratio_name(record, each.outcome) for each in found}
        sections = [f"{outcome} ({names[outcome]})" for outcome in sections]
        notes += estimand_notes(record, names, "These ratios")
    title = f"{'Ratios' if asked.ratio else 'Differences'} of marginal means"
    if len(set(shown[0].cells)) == 1 and not shown[1].numeric:
        title += f", {between}: {shown.pop(0).cells[0]}"
    return Table(data, Display(title, shown, sections, notes))
