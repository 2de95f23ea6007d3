"""A sweep's tables: at full precision for files and frames, and rounded for people."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from plhpc.sweeps.performance import Performance
from plhpc.sweeps.record import spell
from plhpc.tables import Table
from plhpc.tables.display import (
    Column,
    Display,
    counted,
    duration,
    format_decimals,
    format_numbers,
    listed,
)

Columns: TypeAlias = dict[str, list[Any]]

_MOST_CAUSES = 30


def axis_values(scenario: Performance) -> dict[str, Any]:
    """Its value on each axis, with a list or a table as text."""
    point = scenario.cell.point
    return {a: spell(v) if isinstance(v, list | dict) else v for a, v in point.items()}


def performance_columns(scenarios: Sequence[Performance]) -> Columns:
    """A row for each scenario and parameter, and one for each joint test, which has only power."""
    rows = []
    for scenario in scenarios:
        names, tests = scenario.cell.names, scenario.description.tests
        blank, power = np.full(len(tests), np.nan), scenario.joint_power
        row = {
            **axis_values(scenario),
            "parameter": [*names, *tests],
            "truth": np.append(scenario.truth, blank),
            "converged": scenario.converged,
            "failed": scenario.failed,
        }
        for name, measure in scenario.measures.items():
            value, mcse = power if name == "power" else (blank, blank)
            row[name] = np.append(measure.value, value)
            row[f"{name}_mcse"] = np.append(measure.mcse, mcse)
        row["boundary"] = np.append(scenario.boundary, scenario.untestable)
        row["undefined"] = np.append(scenario.undefined, scenario.untestable)
        rows.append((len(names) + len(tests), row | {"scenario": scenario.number}))
    return _stacked(rows)


def failure_columns(scenarios: Sequence[Performance]) -> Columns:
    """A row for each replicate that failed."""
    rows = []
    for scenario in scenarios:
        failed = scenario.replicates.take(~scenario.replicates.converged)
        row = {"scenario": scenario.number, "replicate": failed.numbers, "cause": failed.failures}
        rows.append((scenario.failed, axis_values(scenario) | row))
    return _stacked(rows)


def performance_table(scenarios: Sequence[Performance]) -> Table:
    data = performance_columns(scenarios)
    columns = [Column("Parameter", data["parameter"], numeric=False)]
    columns += [
        Column(heading, format_numbers(data[name], data["emp_se"]))
        for heading, name in (
            ("Truth", "truth"),
            ("Bias", "bias"),
            ("Emp. SE", "emp_se"),
            ("Model SE", "model_se"),
        )
    ]
    columns += [
        Column(name.title(), format_decimals(data[name], 3)) for name in ("coverage", "power")
    ]
    if shares_data(scenarios):
        columns.append(Column("Rel. eff.", format_decimals(data["relative_efficiency"], 2)))
    if any(data["boundary"]):
        columns.append(Column("Boundary", [f"{count:,}" for count in data["boundary"]]))
    headings = {s.number: f"{s.number}: {s.label}" for s in scenarios if s.cell.point}
    sections = [headings[number] for number in data["scenario"]] if headings else []
    axes = ", ".join(scenarios[0].cell.point)
    notes = [f"A heading gives the scenario's number, and then: {axes}."] if axes else []
    return Table(data, Display("Performance", columns, sections, notes))


def overview(scenarios: Sequence[Performance], cells: int) -> Table:
    """A row for each scenario. `cells` is how many coverages the whole sweep has."""
    coverages = [scenario.measures["coverage"].value for scenario in scenarios]
    data: Columns = {
        "scenario": [scenario.number for scenario in scenarios],
        **{
            axis: [spell(s.cell.point[axis]) for s in scenarios] for axis in scenarios[0].cell.point
        },
        "failed": [scenario.failed for scenario in scenarios],
        "boundary": [int(s.on_boundary.any(axis=1).sum()) for s in scenarios],
        "coverage": [_span(coverage) for coverage in coverages],
        "outside": [int(scenario.outside_band(cells).sum()) for scenario in scenarios],
    }
    axes = scenarios[0].cell.point
    columns = [
        Column(name if name in axes else name.title(), list(map(str, values)), name not in axes)
        for name, values in data.items()
    ]
    notes = [
        "Boundary: replicates with an estimate that has no interval, which counts as a miss.",
        f"Outside: coverages that luck does not explain, allowing for all {cells:,} of them.",
    ]
    return Table(data, Display("Scenarios", columns, notes=notes))


def causes(scenarios: Sequence[Performance]) -> Table | None:
    """The commonest causes of failure, each with one replicate to look at."""
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for scenario in scenarios:
        failed = scenario.replicates.take(~scenario.replicates.converged)
        for number, message in zip(failed.numbers.tolist(), failed.failures, strict=True):
            cause = re.sub(r'(?<=partition )"?\d+"?', "…", message)
            counts[cause] += 1
            examples.setdefault(cause, f"--scenario {scenario.number} --replicate {number}")
    if not counts:
        return None
    shown = dict(counts.most_common(_MOST_CAUSES))
    data: Columns = {
        "Cause": list(shown),
        "Fits": [f"{count:,}" for count in shown.values()],
        "Example": [examples[cause] for cause in shown],
    }
    columns = [Column(name, cells, name == "Fits") for name, cells in data.items()]
    return Table(
        data, Display("Causes of failure", columns, notes=["failures.csv lists them all."])
    )


def facts(scenarios: Sequence[Performance]) -> dict[str, str]:
    description = scenarios[0].description
    form = "symmetric" if description.intervals == "symmetric" else "on each parameter's own scale"
    found = {
        "Sweep": f"{counted(len(scenarios), 'scenario')} of "
        f"{counted(description.replicates, 'replicate')}, seed {description.seed}",
        "Intervals": f"{100 * description.level:g}% Wald, {form}",
    }
    if usage := description.usage:
        found["Last run"] = (
            f"{counted(usage.fits, 'fit')} in {duration(usage.seconds)} on "
            f"{counted(usage.workers, 'worker')}, which spent {usage.busy_share:.0%} of that "
            "time simulating and fitting"
        )
    lacking = {e.name: None for s in scenarios for e in s.cell.estimands if math.isnan(e.truth)}
    if lacking:
        found["No target"] = f"{listed(list(lacking))}; so no bias or coverage"
    return found


def cautions(scenarios: Sequence[Performance]) -> list[str]:
    """What to know before relying on the measures."""
    found, total = [], sum(len(scenario.replicates.numbers) for scenario in scenarios)
    if failed := sum(scenario.failed for scenario in scenarios):
        worst = max(scenarios, key=lambda scenario: scenario.failed)
        example = worst.replicates.failures[~worst.replicates.converged][0]
        found.append(
            f"{failed:,} of {total:,} fits failed, and the measures describe only the others. "
            f"Scenario {worst.number} lost {worst.failed:,}, the first because: {example}"
        )
    if bounded := sum(int(scenario.on_boundary.any(axis=1).sum()) for scenario in scenarios):
        found.append(
            f"In {bounded:,} of {total:,} fits an estimate is on a boundary and has no interval. "
            "It counts as missing the truth, and as not significant."
        )
    if resamples := sum(int(s.replicates.failed_resamples.sum()) for s in scenarios):
        found.append(
            f"{counted(resamples, 'resample')} failed, so some standard errors may be too small."
        )
    return found


def shares_data(scenarios: Sequence[Performance]) -> bool:
    """Whether any data set is fitted in more than one way."""
    return len({scenario.cell.process for scenario in scenarios}) < len(scenarios)


def _span(values: Iterable[float]) -> str:
    finite = [value for value in values if math.isfinite(value)]
    return f"{min(finite):.3f} to {max(finite):.3f}" if finite else ""


def _stacked(parts: Iterable[tuple[int, Mapping[str, Any]]]) -> Columns:
    """Join parts, given each one's number of rows, and its columns or a value to fill each."""
    columns: Columns = defaultdict(list)
    for rows, part in parts:
        for name, values in part.items():
            listed_values = values.tolist() if isinstance(values, np.ndarray) else values
            columns[name] += listed_values if isinstance(listed_values, list) else [values] * rows
    return dict(columns)
