"""Tables for a paper: odds and rate ratios, and the correlations of the random effects."""

from collections.abc import Iterable

import numpy as np

from plhpc.errors import InputError
from plhpc.estimation import correlation
from plhpc.estimation.correlation import Correlations
from plhpc.result.estimates import CORRELATIONS, flag_notes, flags, inference, reading_order
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import (
    format_decimals,
    format_number,
    format_numbers,
    limits,
    listed,
    p_values,
)

_COMPONENTS_SHOWN = 6


def ratios_table(record: Record, level: float = 0.95) -> Table:
    """exp(estimate), wherever the model gives that a name."""
    parameters = record.spec.parameters
    rows = [row for row in reading_order(parameters) if parameters[row].ratio]
    if not rows:
        raise InputError(
            "This model has no odds or rate ratios: none of its coefficients is the log of one."
        )
    rows.sort(key=lambda row: parameters[row].ratio)
    found, chosen = inference(record, level), [parameters[row] for row in rows]
    with np.errstate(over="ignore"):
        ratio, low, high = np.exp([found.estimate[rows], found.ci_low[rows], found.ci_high[rows]])
    data = {
        "parameter": [parameter.name for parameter in chosen],
        "ratio": ratio,
        "ci_low": low,
        "ci_high": high,
        "p_value": found.p_value[rows],
        "outcome": [parameter.outcome for parameter in chosen],
        "term": [parameter.term for parameter in chosen],
        "meaning": [parameter.ratio for parameter in chosen],
    }
    precision = np.minimum(low, 1) * found.std_error[rows]
    shown = [
        Column("Parameter", [parameter.name for parameter in chosen], numeric=False),
        Column("Ratio", format_numbers(ratio, precision)),
        *limits(low, high, precision, level),
        Column("p", p_values(found.p_value[rows])),
    ]
    sections = [parameter.ratio[0].upper() + parameter.ratio[1:] for parameter in chosen]
    notes = estimand_notes(record, (p.outcome for p in chosen if "odds" in p.ratio), "Odds ratios")
    return Table(data, Display("Ratios for one unit of each covariate", shown, sections, notes))


def estimand_notes(record: Record, outcomes: Iterable[str], ratios: str) -> list[str]:
    """Say which of these outcomes have ratios that hold a subject's random effects fixed."""
    random = {parameter.outcome for parameter in record.spec.parameters if parameter.kind == "sd"}
    names = list(dict.fromkeys(outcomes))
    if random.isdisjoint(names):
        return []
    note = f"{ratios} are subject-specific, not averaged over the population."
    if once := [name for name in names if name not in random]:
        note = (
            f"{ratios} are population-averaged for {listed(once)}, and subject-specific otherwise."
        )
    return [note]


def _correlations(record: Record, kind: str = "cor") -> Correlations:
    found = Correlations.of(record.spec.parameters, record.average.estimates, kind)
    if not found.effects and kind == "rho":
        raise InputError(
            'This fit has no residual correlations. They need residual = "correlated", and '
            "outcomes that are seen at the same visit."
        )
    if not found.effects:
        raise InputError("This model has fewer than two random effects, and so no correlations.")
    return found


def correlations_table(record: Record, level: float = 0.95, kind: str = "cor") -> Table:
    """The matrix, with estimates below the diagonal and their intervals above it."""
    found, inferred = _correlations(record, kind), inference(record, level)
    effects, positions, marks = found.effects, found.positions, flags(record)

    def cell(i: int, j: int) -> str:
        if i >= j:
            return format_number(found.matrix[i, j], 1.0) or "undefined"
        low, high = inferred.ci_low[positions[i, j]], inferred.ci_high[positions[i, j]]
        if positions[i, j] < 0:
            return ""
        mark = marks[positions[i, j]]
        return mark if np.isnan(low) else f"{mark} ({low:z.2f}, {high:z.2f})".lstrip()

    indices = range(len(effects))
    shown = [Column(name, [cell(i, j) for i in indices]) for j, name in enumerate(effects)]
    note = f"Estimates are below the diagonal, and {100 * level:g}% intervals above it."
    notes = [note, *flag_notes([marks[position] for position in positions[positions >= 0]])]
    display = Display(CORRELATIONS[kind], [Column("", effects, numeric=False), *shown], notes=notes)
    label = "outcome" if kind == "rho" else "effect"
    while label in effects:
        label += "_"
    return Table({label: effects, **dict(zip(effects, found.matrix.T, strict=True))}, display)


def principal_components_table(record: Record) -> Table:
    """One row a component in the data; the leading components, as columns, on display."""
    found = _correlations(record)
    variances, loadings = correlation.principal_components(found.nearest_valid())
    shares, count = variances / variances.sum(), len(variances)
    summaries = {"variance": variances, "share": shares, "cumulative": np.cumsum(shares)}
    names = [f"PC{number}" for number in range(1, count + 1)]
    data = {"component": names, **summaries}
    data |= {f"loading({e})": row for e, row in zip(found.effects, loadings, strict=True)}
    stacked = np.vstack([*summaries.values(), loadings])
    shown = [
        Column("", ["Eigenvalue", "Share", "Cumulative", *found.effects], numeric=False),
        *(
            Column(name, format_decimals(stacked[:, j], 3))
            for j, name in enumerate(names[:_COMPONENTS_SHOWN])
        ),
    ]
    notes = [f"The first {_COMPONENTS_SHOWN} of {count}."] if count > _COMPONENTS_SHOWN else []
    if not found.is_valid:
        notes.append(
            "The estimated matrix is not a valid one, so these are of the nearest that is."
        )
    if np.isnan(found.matrix).any():
        notes.append("Undefined correlations count as 0.")
    sections = ["Variance"] * len(summaries) + ["Loadings"] * count
    return Table(data, Display("Principal components of the correlations", shown, sections, notes))
