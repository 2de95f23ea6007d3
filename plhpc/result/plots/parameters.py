"""Figures of the estimates: a forest plot, and a map of the correlations."""

from typing import TYPE_CHECKING, Any

import numpy as np

from plhpc.errors import InputError
from plhpc.estimation.correlation import Correlations
from plhpc.result.estimates import inference
from plhpc.result.marginal.grid import chosen_outcomes
from plhpc.result.plots.figure import GUIDE, label_rows, listed_names, panels, plain, series
from plhpc.result.prediction import FittedModel
from plhpc.validation import suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NUMBERED = 12
_HIGHER = "odds ratio for a higher level"


def forest(
    fitted: FittedModel, terms: Any = (), outcomes: Any = (), level: float = 0.95
) -> "Figure":
    """A panel for each design column and scale, with a row for each outcome."""
    spec, found = fitted.record.spec, inference(fitted.record, level)
    names, terms = chosen_outcomes(spec, listed_names(outcomes)), listed_names(terms)
    slopes = {i: p for i, p in enumerate(spec.parameters) if p.column and p.outcome in names}
    if not slopes:
        raise InputError("This model has no covariates, and so no coefficients to plot.")
    known = list(dict.fromkeys(name for p in slopes.values() for name in (p.group, p.column)))
    for term in terms:
        if term not in known:
            raise InputError(f'There is no term "{term}". {suggest(term, known)}')

    # Outcomes in units of their own would dwarf each other.
    measured = fitted.continuous.intersection(names)
    has_higher = any(each.ratio == _HIGHER for each in slopes.values())
    groups: dict[tuple[str, str], list[tuple[int, float]]] = {}
    for i, each in slopes.items():
        if terms and not {each.group, each.column}.intersection(terms):
            continue
        unit, size = each.ratio or "coefficient", 1.0
        if unit == "odds ratio" and has_higher:  # A binary outcome's event is its higher level.
            unit = _HIGHER
        if each.outcome in measured:
            unit = f"difference in {each.outcome}"
            if len(measured) > 1:
                unit, size = "difference in SDs", spec.layout.responses[each.outcome].deviation
        groups.setdefault((unit, each.column), []).append((i, size))

    units = list(dict.fromkeys(unit for unit, _ in groups))
    tallest, columns = max(map(len, groups.values())), len({column for _, column in groups})
    across = columns if columns in (2, 3) else 3
    figure, all_axes = panels(len(groups), across=across, width=3.3, height=1.1 + 0.25 * tallest)
    for axes, key in zip(all_axes, sorted(groups, key=lambda k: units.index(k[0])), strict=True):
        rows, sizes = map(list, zip(*groups[key], strict=True))
        figures = np.array([found.estimate[rows], found.ci_low[rows], found.ci_high[rows]]) / sizes
        if is_ratio := bool(slopes[rows[0]].ratio):
            figures = np.exp(figures.clip(-50, 50))
        axes.hlines(range(len(rows)), figures[1], figures[2], color=series(0)["color"])
        axes.plot(figures[0], range(len(rows)), linestyle="", **series(0))
        axes.axvline(float(is_ratio), **GUIDE)
        if is_ratio:
            _ratio_scale(axes)
        else:
            axes.locator_params(axis="x", nbins=4)
        label_rows(
            axes,
            [p.outcome if p.term == p.column else p.name for p in map(slopes.__getitem__, rows)],
            tallest,
        )
        axes.set(title=plain(key[1]), xlabel=f"{plain(key[0])}\n({100 * level:g}% interval)")
    return figure


def _ratio_scale(axes: "Axes") -> None:
    """Use a log scale, with a few round ticks however narrow or wide its range."""
    from matplotlib import ticker

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 5 * low:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif high < 1000 * low:
        steps = (1, 2, 5) if high < 40 * low else (1, 3)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def correlations(fitted: FittedModel) -> "Figure":
    """The lower triangle of the random effects' correlations. Undefined ones are blank."""
    found = Correlations.of(fitted.record.spec.parameters, fitted.record.average.estimates)
    if not found.effects:
        raise InputError("This model has fewer than two random effects, and so no correlations.")
    size, numbered = len(found.effects) - 1, len(found.effects) <= _MOST_NUMBERED
    shown = np.where(np.tri(size, dtype=bool), found.matrix[1:, :-1], np.nan)
    side = 1.5 + size * (0.5 if numbered else 0.17)
    figure, (axes,) = panels(1, width=side + 0.9, height=side - 0.3)
    image = axes.imshow(shown, cmap="RdBu", vmin=-1, vmax=1)
    for (i, j), value in np.ndenumerate(shown if numbered else shown[:0]):
        if not np.isnan(value):
            text, ink = f"{value:z.2f}".replace("-", "−"), "white" if abs(value) > 0.6 else "black"
            axes.text(j, i, text, ha="center", va="center", color=ink, fontsize="small")
    labels = list(map(plain, found.effects))
    axes.set_xticks(range(size), labels[:-1], rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(size), labels[1:])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, shrink=0.7, ticks=[-1, -0.5, 0, 0.5, 1], label="correlation")
    return figure
