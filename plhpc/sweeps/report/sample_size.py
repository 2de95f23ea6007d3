"""What a power study leads with: the number of subjects, and the curve that it is read from."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from plhpc.report import page
from plhpc.report.charts import ChartSeries, line_chart
from plhpc.sweeps.record import spell, spell_point
from plhpc.sweeps.sample_size.answers import Answer
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import format_decimals

_MOST_CHARTS = 12


def _figures(answer: Answer) -> tuple[float, float, float]:
    """Give the size and its limits in whole subjects, or NaN where they cannot be placed."""
    curve = answer.curve
    found = [curve.subjects, curve.low, curve.high]
    size, low, high = (
        float(math.ceil(x)) if answer.is_placed and 0 < x < math.inf else math.nan for x in found
    )
    return size, low, high


def _remark(answer: Answer) -> str:
    if answer.is_null:
        return "the true effect is 0"
    if answer.is_placed:
        return "extrapolated" * answer.is_extrapolated
    end = -1 if answer.curve.subjects else 0
    verdict = "not reached" if answer.curve.subjects else "exceeded"
    return f"{verdict}: {answer.power[end]:.0%} with {answer.sizes[end]:,}"


def _settings(answers: Sequence[Answer], repeats: Sequence[int]) -> dict[str, list[Any]]:
    return {
        axis: [
            spell(value) if isinstance(value := each.setting[axis], list | dict) else value
            for each, count in zip(answers, repeats, strict=True)
            for _ in range(count)
        ]
        for axis in answers[0].setting
    }


def sample_size_table(answers: Sequence[Answer]) -> Table:
    sweep, figures = answers[0].scenarios[0].description, [_figures(each) for each in answers]
    assert sweep.target_power is not None
    data = _settings(answers, [1] * len(answers))
    shown = [Column(axis, list(map(spell, values)), numeric=False) for axis, values in data.items()]
    data |= dict(
        zip(("subjects", "ci_low", "ci_high"), map(list, zip(*figures, strict=True)), strict=True)
    )
    data["remark"] = [_remark(each) for each in answers]
    shown = shown or [Column("Test", [sweep.target_test], numeric=False)]
    shown += [
        Column(heading, ["" if math.isnan(x) else f"{x:,.0f}" for x in data[key]])
        for heading, key in (("Subjects", "subjects"), ("2.5%", "ci_low"), ("97.5%", "ci_high"))
    ]
    if any(data["remark"]):
        shown.append(Column("", data["remark"], numeric=False))
    notes = [
        f"Subjects are counted over all arms, before dropout. The test is two-sided, at "
        f"{100 * (1 - sweep.level):.3g}%. The limits allow for Monte Carlo error, and not for any "
        "doubt about the true values."
    ]
    if any(scenario.failed for each in answers for scenario in each.scenarios):
        notes.append("A fit that failed counts here as not significant.")
    title = f"Sample size for {100 * sweep.target_power:g}% power: {sweep.target_test}"
    return Table(data, Display(title, shown, notes=notes))


def curve_table(answers: Sequence[Answer]) -> Table:
    data = _settings(answers, [len(each.sizes) for each in answers])
    data["subjects"] = [size for each in answers for size in each.sizes.tolist()]
    data["power"] = [power for each in answers for power in each.power.tolist()]
    data["power_mcse"] = [error for each in answers for error in each.mcse.tolist()]
    shown = [
        Column("Subjects", [f"{size:,}" for size in data["subjects"]], numeric=False),
        Column("Power", format_decimals(data["power"], 3)),
        Column("Monte Carlo SE", format_decimals(data["power_mcse"], 3)),
    ]
    sections = [spell_point(each.setting) for each in answers for _ in each.sizes]
    return Table(data, Display("Power curve", shown, sections if any(sections) else ()))


def sample_size_section(answers: Sequence[Answer]) -> list[Markup]:
    if not answers:
        return []
    charts = [_chart(each) for each in answers if not each.is_null][:_MOST_CHARTS]
    return [page.table(sample_size_table(answers)), *page.gallery(charts, "chart")]


def _chart(answer: Answer) -> tuple[str, Markup]:
    sizes, curve = answer.sizes.tolist(), answer.curve
    reach = np.minimum(1.96 * answer.mcse, np.minimum(answer.power, 1 - answer.power))
    series = [ChartSeries("simulated", sizes, answer.power.tolist(), reach=reach.tolist())]
    ends = [min(sizes), max(sizes)]
    if answer.is_placed:
        ends = [min(*ends, curve.subjects), max(*ends, curve.subjects)]
        along = np.linspace(ends[0], ends[1], 40)
        series.append(ChartSeries("fitted", along.tolist(), line=curve.power(along).tolist()))
    series.append(ChartSeries("target", ends, line=[curve.target] * 2))
    found = f"{_figures(answer)[0]:,.0f} subjects" if answer.is_placed else _remark(answer)
    caption = " at ".join(filter(None, [found, spell_point(answer.setting)]))
    return caption, line_chart(series, "subjects", "power", (0, 1))
