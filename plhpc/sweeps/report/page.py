"""A sweep's report: coverage and bias against luck, zip plots, power curves and efficiency."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import TypeAlias, TypeVar

import numpy as np
from markupsafe import Markup

from plhpc.estimation.inference import critical_value
from plhpc.report import page
from plhpc.report.charts import ChartSeries, Row, dot_chart, line_chart
from plhpc.report.svg import SERIES_COLOURS
from plhpc.sweeps.measures import binomial_band
from plhpc.sweeps.performance import Performance, count_coverages
from plhpc.sweeps.record import spell
from plhpc.sweeps.report import tables
from plhpc.sweeps.report.charts import Banded, band_chart, zip_chart
from plhpc.sweeps.report.sample_size import sample_size_section
from plhpc.sweeps.sample_size.answers import answers

_MOST_CHARTS, _MOST_CHART_ROWS, _ZIP_PLOTS, _MOST_TABLE_ROWS = 48, 60, 9, 2_000
_REST = "performance.csv has them all."

_Line = TypeVar("_Line", Banded, Row)
_Mark: TypeAlias = tuple[Performance, str, _Line]
"""A scenario, a parameter's name, and its line of a chart."""
_Charts: TypeAlias = Iterator[tuple[str, Markup]]
"""With their captions. Each is drawn only if it is shown."""


def sweep_report(scenarios: Sequence[Performance], name: str) -> str:
    cells, causes = count_coverages(scenarios), tables.causes(scenarios)
    summary = [page.definitions(tables.facts(scenarios))]
    summary.append(page.table(tables.overview(scenarios[:_MOST_TABLE_ROWS], cells)))
    sections = [
        page.Section("Sample size", sample_size_section(answers(scenarios))),
        page.Section("Summary", summary),
        page.Section("Failures", [page.table(causes)] if causes else []),
        page.Section("Coverage", _coverage(scenarios, cells)),
        page.Section("Bias", _bias(scenarios, cells)),
        page.Section("Zip plots", _zips(scenarios)),
        page.Section("Power", _power(scenarios)),
        page.Section("Efficiency", _efficiency(scenarios)),
        page.Section("Measures", _measures(scenarios)),
    ]
    axes = ", ".join(scenarios[0].cell.point)
    subtitle = f"Scenarios are labelled by {axes}." if axes else "One scenario."
    warnings = [*tables.cautions(scenarios), *_strays(scenarios, cells)]
    return page.page(f"Sweep: {name}", subtitle, warnings, sections)


def _strays(scenarios: Sequence[Performance], cells: int) -> Iterator[str]:
    level = scenarios[0].description.level
    outside_band = [
        (s.measures["coverage"].value[p], s.cell.names[p], s.number)
        for s in scenarios
        for p in np.flatnonzero(s.outside_band(cells)).tolist()
    ]
    if outside_band:
        value, name, number = max(outside_band, key=lambda stray: abs(stray[0] - level))
        yield (
            f"{len(outside_band):,} of the {cells:,} coverages lie outside Monte Carlo error. The "
            f"furthest from {100 * level:g}% is {value:.1%}, for {name} in scenario {number}."
        )


def _coverage(scenarios: Sequence[Performance], cells: int) -> list[Markup]:
    level, band = scenarios[0].description.level, cache(binomial_band)
    marks = [
        (s, name, Banded("", value, band(s.converged, level), band(s.converged, level, cells)))
        for s in scenarios
        for name, value in zip(s.cell.names, s.measures["coverage"].value.tolist(), strict=True)
        if math.isfinite(value)
    ]
    text = (
        f"If the intervals are right, a coverage falls in the dark band 19 times in 20, and all "
        f"{cells:,} fall in the light one together. Those outside it are red."
    )
    return _section(text, _band_charts(marks, "coverage", level))


def _bias(scenarios: Sequence[Performance], cells: int) -> list[Markup]:
    marks = []
    for scenario in scenarios:
        bias, emp_se = scenario.measures["bias"], scenario.measures["emp_se"].value
        for p in np.flatnonzero(np.isfinite(bias.value) & (emp_se > 0)).tolist():
            one, every = (
                critical_value(1 - 0.05 / n) * bias.mcse[p] / emp_se[p] for n in (1, cells)
            )
            row = Banded("", bias.value[p] / emp_se[p], (-one, one), (-every, every))
            marks.append((scenario, scenario.cell.names[p], row))
    text = "Bias in empirical standard errors, against the same two bands for no bias."
    return _section(text, _band_charts(marks, "bias / empirical SE", 0.0))


def _band_charts(marks: Sequence[_Mark[Banded]], title: str, ideal: float) -> _Charts:
    for caption, rows in _grouped(marks):
        yield caption, band_chart(rows, title, ideal, [x for row in rows for x in row.outer])


def _grouped(marks: Sequence[_Mark[_Line]]) -> Iterator[tuple[str, list[_Line]]]:
    """The lines of a chart for each scenario, or for each parameter if there are fewer of those."""
    by_scenario = len({s.number for s, _, _ in marks}) <= len({name for _, name, _ in marks})
    groups = defaultdict(list)
    for scenario, name, row in marks:
        caption, line = (_caption(scenario), name) if by_scenario else (name, _caption(scenario))
        groups[caption].append(replace(row, label=line))
    for caption, rows in groups.items():
        for start in range(0, len(rows), _MOST_CHART_ROWS):
            yield caption, rows[start : start + _MOST_CHART_ROWS]


def _zips(scenarios: Sequence[Performance]) -> list[Markup]:
    ranked = sorted(
        (value, index, p)
        for index, scenario in enumerate(scenarios)
        for p, value in enumerate(scenario.measures["coverage"].value.tolist())
        if math.isfinite(value)
    )
    charts = []
    for value, index, p in ranked[:_ZIP_PLOTS]:
        s = scenarios[index]
        low, high = (limit[s.replicates.converged, p] for limit in s.limits())
        covered = s.covered()[s.replicates.converged, p]
        chart = zip_chart(low, high, covered, s.truth[p], s.description.level)
        charts.append((f"{s.cell.names[p]}: {value:.1%} in scenario {s.number}", chart))
    text = (
        "The lowest coverages. Intervals are stacked by how far they stand from the truth, which "
        "is the upright line. Misses are red, and should begin at the dashed line. Grey marks "
        "estimates with no interval."
    )
    return _section(text, iter(charts))


def _power(scenarios: Sequence[Performance]) -> list[Markup]:
    marks, z = [], critical_value(0.95)
    for s in scenarios:
        values, errors = np.hstack([s.joint_power, s.measures["power"]]).tolist()
        names = (*s.description.tests, *s.cell.names)
        marks += [
            (s, name, Row("", [value], max(value - z * error, 0), min(value + z * error, 1)))
            for name, value, error in zip(names, values, errors, strict=True)
            if math.isfinite(value)
        ]
    alpha = 1 - scenarios[0].description.level
    text = f"The share of replicates in which a Wald test rejects at {100 * alpha:.3g}%"
    if axis := _curve_axis(scenarios):
        others = ", ".join(name for name in scenarios[0].cell.point if name != axis)
        text += "." + f" Colours stand for {others}." * bool(others)
        return _section(text, _curves(marks, axis))
    charts = ((caption, dot_chart(rows, "power", alpha)) for caption, rows in _grouped(marks))
    return _section(f"{text}, with 95% Monte Carlo limits.", charts)


def _curve_axis(scenarios: Sequence[Performance]) -> str | None:
    """The numeric axis of the data with the most values, an effect's before any other."""
    points = [scenario.cell.point for scenario in scenarios]
    ranks = {
        axis: (len({point[axis] for point in points}), axis.startswith("truth."))
        for axis in points[0]
        if axis.startswith(("truth.", "population.", "simulator."))
        and all(type(point[axis]) in (int, float) for point in points)
    }
    return max((axis for axis in ranks if ranks[axis][0] > 1), key=ranks.__getitem__, default=None)


def _curves(marks: Sequence[_Mark[Row]], axis: str) -> _Charts:
    """A chart for each test, with a line for each combination of the other axes."""
    tests: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    for scenario, name, row in marks:
        point = scenario.cell.point
        others = ", ".join(spell(point[a]) for a in point if a != axis)
        tests[name][others].append((point[axis], row.dots[0]))

    def reach(name: str) -> float:
        return max(np.ptp([power for _, power in curve]) for curve in tests[name].values())

    # What the axis moves most is what the study is about, so it comes first.
    for name in sorted(tests, key=reach, reverse=True):
        series = []
        for others, curve in tests[name].items():
            x, y = zip(*sorted(curve), strict=True)
            series.append(ChartSeries(others, x, y, y))
        for start in range(0, len(series), SERIES_COLOURS):
            yield name, line_chart(series[start : start + SERIES_COLOURS], axis, "power", (0, 1))


def _efficiency(scenarios: Sequence[Performance]) -> list[Markup]:
    first = {scenario.cell.process: scenario for scenario in reversed(scenarios)}

    def chart(scenario: Performance) -> tuple[str, Markup]:
        values, errors = scenario.measures["relative_efficiency"]
        reach = critical_value(0.95) * errors
        rows = [
            Row(name, [value], value - half, value + half)
            for name, value, half in zip(scenario.cell.names, values, reach, strict=True)
        ]
        caption = f"{_caption(scenario)}, against {first[scenario.cell.process].number}"
        return caption, dot_chart(rows[:_MOST_CHART_ROWS], "relative efficiency", 1.0, 0.05)

    text = (
        "The variance of the first scenario with the same data sets, over this one's, with 95% "
        "Monte Carlo limits. Below 1, this one is less precise."
    )
    return _section(text, (chart(s) for s in scenarios if s is not first[s.cell.process]))


def _measures(scenarios: Sequence[Performance]) -> list[Markup]:
    rows = sum(len(scenario.cell.names) for scenario in scenarios)
    if rows > _MOST_TABLE_ROWS:
        return [page.paragraph(f"There are {rows:,} rows, too many to show. {_REST}")]
    table = page.table(tables.performance_table(scenarios))
    return [page.folded(f"All {rows:,} rows", table) if rows > _MOST_CHART_ROWS else table]


def _section(text: str, charts: _Charts) -> list[Markup]:
    shown = list(islice(charts, _MOST_CHARTS))
    if next(charts, None):
        text += f" Only the first {_MOST_CHARTS} charts are here: {_REST}"
    return [page.paragraph(text), *page.gallery(shown, "chart")] if shown else []


def _caption(scenario: Performance) -> str:
    return f"{scenario.number}: {scenario.label}"
