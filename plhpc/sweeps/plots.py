"""Figures of a sweep: a measure of performance over its scenarios, and its power curve."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plhpc.errors import InputError
from plhpc.result.plots.figure import (
    GUIDE,
    draw,
    label_rows,
    legend,
    listed_names,
    panels,
    plain,
    series,
)
from plhpc.sweeps.performance import Performance
from plhpc.sweeps.record import spell_point
from plhpc.sweeps.report.tables import performance_columns
from plhpc.sweeps.sample_size.answers import answers
from plhpc.validation import suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REACH = 1.96  # of a bar, in Monte Carlo errors


def plot(
    scenarios: Sequence[Performance], kind: str | None, options: Mapping[str, Any]
) -> "Figure":
    usual = "sample_size" if answers(scenarios) else "coverage"
    return draw([coverage, bias, power, sample_size], kind or usual, scenarios, options)


def coverage(scenarios: Sequence[Performance], parameters: Any = ()) -> "Figure":
    return _measure(scenarios, "coverage", parameters, scenarios[0].description.level)


def bias(scenarios: Sequence[Performance], parameters: Any = ()) -> "Figure":
    return _measure(scenarios, "bias", parameters, 0.0)


def power(scenarios: Sequence[Performance], parameters: Any = ()) -> "Figure":
    return _measure(scenarios, "power", parameters, 1 - scenarios[0].description.level)


def _measure(
    scenarios: Sequence[Performance], name: str, parameters: Any, guide: float
) -> "Figure":
    """A row for each parameter, and a series for each scenario."""
    table = pd.DataFrame(performance_columns(scenarios)).dropna(subset=name)
    if not (known := table.parameter.unique().tolist()):
        raise InputError(f"No parameter of this sweep has a {name}. See its failures.")
    chosen = list(dict.fromkeys(listed_names(parameters))) or known
    for each in chosen:
        if each not in known:
            raise InputError(f'There is no {name} of "{each}". {suggest(each, known)}')
    height = 0.9 + len(chosen) * (0.2 + 0.08 * min(len(scenarios), 12))
    (figure, (axes,)), handles = panels(1, width=6, height=height), {}
    for index, scenario in enumerate(scenarios):
        rows = table[table.scenario == scenario.number].set_index("parameter").reindex(chosen)
        y = np.arange(len(chosen)) + 0.7 * ((index + 0.5) / len(scenarios) - 0.5)
        ends = rows[name].to_numpy() + np.outer([-_REACH, _REACH], rows[f"{name}_mcse"])
        low, high = ends if name == "bias" else ends.clip(0, 1)
        axes.hlines(y, low, high, color=series(index)["color"], linewidth=1)
        (handles[scenario.label],) = axes.plot(rows[name], y, linestyle="", **series(index))
    axes.axvline(guide, **GUIDE)
    label_rows(axes, chosen)
    axes.set_xlabel(f"{name} (95% Monte Carlo interval)")
    if len(scenarios) > 1:
        legend(figure, handles, ", ".join(scenarios[0].cell.point))
    return figure


def sample_size(scenarios: Sequence[Performance]) -> "Figure":
    """The simulated power by number of subjects, with the curve that the answer is read from."""
    if not (found := answers(scenarios)):
        raise InputError(
            'This sweep asks for no sample size. Add a [power] table, or plot "power".'
        )
    (figure, (axes,)), handles = panels(1, width=5, height=3.2), {}
    for index, answer in enumerate(found):
        style, label = series(index), spell_point(answer.setting)
        low, high = (answer.power + np.outer([-_REACH, _REACH], answer.mcse)).clip(0, 1)
        axes.vlines(answer.sizes, low, high, color=style["color"], linewidth=1)
        if answer.is_placed:
            needed = answer.curve.subjects
            along = np.linspace(min(answer.sizes[0], needed), max(answer.sizes[-1], needed), 100)
            axes.plot(along, answer.curve.power(along), color=style["color"])
            axes.vlines(needed, 0, answer.curve.target, color=style["color"], linestyle=":")
            label = ": ".join(filter(None, [label, f"{np.ceil(needed):,.0f} subjects"]))
        dots = axes.plot(answer.sizes, answer.power, linestyle="", **style)
        handles[label or "simulated"] = dots[0]
    axes.axhline(found[0].curve.target, **GUIDE)
    title = plain(scenarios[0].description.target_test)
    axes.set(title=title, xlabel="subjects", ylabel="power", ylim=(0, 1.02))
    legend(figure, handles)
    return figure
