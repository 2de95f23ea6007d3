"""Figures of outcomes over time: the marginal means, and one subject's path."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plhpc.data.matrices.histories import read_occasions
from plhpc.data.matrices.new_data import read_columns
from plhpc.design import Floats, Sample
from plhpc.errors import InputError
from plhpc.estimation.estimands import Means
from plhpc.result.marginal.means import cell, heading, means_table
from plhpc.result.patients.clock import clock, mean_title
from plhpc.result.patients.effects import mixed_model
from plhpc.result.patients.forecasts import forecasts, formulas_of, repeated_outcomes
from plhpc.result.patients.histories import history_of
from plhpc.result.plots.figure import legend, listed_names, panels, plain, series
from plhpc.result.prediction import FittedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 8


def means(fitted: FittedModel, **options: Any) -> "Figure":
    """A panel for each outcome and level, and a series for each setting of all but one column."""
    asked = Means.parse(options, 'plot("means")')
    if not asked.by:
        raise InputError('Say what to plot the means by, as in by=["arm", "week"].')
    table = means_table(fitted, asked).frame
    along = asked.by[-1]
    others = [c for c in asked.columns if c != along and table[heading(c)].nunique() > 1]
    names = [", ".join(map(cell, row)) for row in table[[*map(heading, others)]].to_numpy(object)]
    table = table.assign(level=table.level.map(cell))
    order, groups = list(dict.fromkeys(names)), table.groupby(["outcome", "level"], sort=False)

    figure, all_axes = panels(len(groups))
    handles = {}
    for axes, (_, panel) in zip(all_axes, groups, strict=True):
        outcome, level = panel.outcome.iloc[0], panel.level.iloc[0]
        settings = panel[heading(along)]
        if is_text := pd.api.types.is_string_dtype(settings):
            codes, labels = pd.factorize(settings)
            settings = pd.Series(codes, settings.index)
            axes.set_xticks(range(len(labels)), list(map(plain, labels)))
            axes.set_xlim(-0.5, len(labels) - 0.5)
        places = settings.drop_duplicates().sort_values()
        if not is_text and len(places) <= _MOST_BARS:
            axes.set_xticks(places)
        for name, rows in panel.groupby(np.take(names, panel.index), sort=False):
            index, x = order.index(str(name)), settings[rows.index].sort_values()
            rows, style = rows.loc[x.index], series(index)
            if len(places) > _MOST_BARS and not is_text:
                _band(axes, x, rows.ci_low, rows.ci_high, style["color"], 0.18)
                style["markevery"] = 0.2
            else:  # Bars are set side by side, so that none hides another.
                if len(places) > 1:
                    x = x + places.diff().min() * 0.2 * ((index + 0.5) / len(order) - 0.5)
                axes.vlines(x, rows.ci_low, rows.ci_high, color=style["color"], linewidth=1)
            line = "" if is_text else "-"
            (handles[str(name)],) = axes.plot(x, rows.estimate, linestyle=line, **style)
        is_share = "trials" in fitted.record.spec.layout.responses[outcome].terms
        measure = "probability" if level or is_share else "mean"
        axes.set_title(plain(f"{outcome} = {level}" if level else outcome))
        axes.set(
            xlabel=plain(along), ylabel="linear predictor" if asked.scale == "link" else measure
        )
    if others:
        legend(figure, handles, ", ".join(others))
    return figure


def _band(axes: "Axes", x: Any, low: Any, high: Any, colour: str, alpha: float) -> Any:
    if len(np.unique(x)) == 1:
        return axes.vlines(x, low, high, color=colour, alpha=alpha, linewidth=8)
    return axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)


def path(
    fitted: FittedModel,
    subject: Any = None,
    data: Any = None,
    history: Any = True,
    outcomes: Any = (),
    level: float = 0.95,
) -> "Figure":
    """One subject's values and its predicted course, at its visits and at the rows of `data`."""
    model, spec = mixed_model(fitted, "A subject's path"), fitted.record.spec
    chosen = repeated_outcomes(fitted, model, listed_names(outcomes))
    label, visits = _visits_of(fitted, subject, history)
    rows = _occasions(fitted, visits, data, label, formulas_of(chosen))
    found = forecasts(fitted, model, visits, chosen, rows, np.zeros(rows.subjects, np.int64), level)

    figure, all_axes = panels(len(chosen))
    handles, colour, share = {}, series(0)["color"], f"{100 * level:g}%"
    for axes, outcome, figures in zip(all_axes, chosen, found, strict=True):
        response = outcome.response
        if not (timed := clock(spec, response, rows)) or not (
            seen := clock(spec, response, visits)
        ):
            raise InputError('A path needs the time of each visit. Name it, as in time = "year".')
        at = np.argsort(timed[1])
        at = at[~np.isnan(timed[1][at] + figures[0, at, 0])]
        x, (estimate, _, low, high, least, most) = _shown(fitted, timed[1][at]), figures[:, at]
        observed, title = visits.observed(response), mean_title(response)
        if len(response.levels) > 2:  # A mean level has no interval among the levels' own.
            course = estimate @ np.arange(len(response.levels))
            axes.set_yticks(range(len(response.levels)), list(map(plain, response.levels)))
            axes.set_ylim(-0.2, len(response.levels) - 0.8)
        else:
            course = estimate[:, -1]
            if np.isfinite(least).any():
                band = _band(axes, x, least[:, -1], most[:, -1], colour, 0.12)
                handles[f"new value, {share}"] = band
            handles[f"own mean, {share}"] = _band(axes, x, low[:, -1], high[:, -1], colour, 0.3)
        (handles["predicted"],) = axes.plot(x, course, color=colour, marker="_" * (len(x) == 1))
        used = visits.usable(response)
        dots = _shown(fitted, seen[1][used]), observed[used]
        (handles["observed"],) = axes.plot(*dots, "o", color="black", markersize=3.5)
        axes.set(title=plain(outcome.name), xlabel=plain(timed[0]), ylabel=plain(title))
    figure.suptitle(plain(f"{spec.subject} {label}"))
    legend(figure, dict(reversed(handles.items())))
    return figure


def _visits_of(fitted: FittedModel, subject: Any, source: Any) -> tuple[str, Sample]:
    history = history_of(fitted, source, None if subject is None else {cell(subject)})
    if subject is None and len(history.ids) > 1:
        raise InputError(f"Say whose path to plot, as in subject={history.ids[0]!r}.")
    if (label := history.ids[0] if subject is None else cell(subject)) not in history.ids:
        raise InputError(f"The history has no subject {label}.")
    return label, history.sample.take(np.array([history.ids.index(label)]))


def _occasions(
    fitted: FittedModel, visits: Sample, data: Any, label: str, formulas: list[str]
) -> Sample:
    """Join the visits and the subject's rows of `data`, with each row as a subject of its own."""
    spec, count = fitted.record.spec, len(visits.subject)
    matrices = {text: visits.matrices[text] for text in formulas}
    rows = Sample(count, np.arange(count), visits.time, {}, matrices)
    if data is None:
        return rows
    if spec.layout.time and spec.layout.time not in read_columns(spec.recipe):
        raise InputError(
            "This run was stored by plhpc 0.1, and cannot read the times of data. Fit it again."
        )
    more, ids = read_occasions(spec.recipe, data, formulas, spec.layout.time)
    if ids is not None and label not in ids:
        raise InputError(f"data has no row of subject {label}.")
    return Sample.joined([rows, more.take(np.flatnonzero(np.array(ids) == label)) if ids else more])


def _shown(fitted: FittedModel, times: Floats) -> Any:
    """Give times that were dates as dates again."""
    column = read_columns(fitted.record.spec.recipe).get(fitted.record.spec.layout.time or "")
    if column is None or column.kind != "date":
        return times
    return np.array([column.show(t) if t == t else "NaT" for t in times.tolist()], "datetime64[s]")
