"""The figure of the quantile residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from plhpc.result.patients.residuals import residuals_table
from plhpc.result.plots.figure import GUIDE, listed_names, panels, plain, series
from plhpc.result.prediction import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 10


def residuals(fitted: FittedModel, outcomes: Any = (), seed: int = 0) -> "Figure":
    """Draw each outcome's normal quantile plot, and its residuals over time with their means.

    Without a time they are set against the population's mean. A subject's own fitted values share
    its errors, and would show a trend under a true model.
    """
    table, layout = residuals_table(fitted, listed_names(outcomes), seed), fitted.record.spec.layout
    groups = table.dropna(subset="quantile_residual").groupby("outcome", sort=False)
    figure, axes = panels(2 * len(groups), across=2, height=2.2)
    dots: dict[str, Any] = {
        "s": 6,
        "linewidths": 0,
        "color": series(0)["color"],
        "rasterized": True,
    }
    for (name, rows), left, right in zip(groups, axes[::2], axes[1::2], strict=True):
        scores = rows.quantile_residual.to_numpy()
        left.scatter(ndtri((np.arange(len(rows)) + 0.5) / len(rows)), np.sort(scores), **dots)
        left.axline((0, 0), slope=1, **GUIDE)
        left.set(title=plain(name), xlabel="normal quantile", ylabel="quantile residual")

        timed = "time" in rows and not layout.responses[str(name)].once
        x = rows["time" if timed else "population"]
        right.scatter(x, scores, alpha=0.3, **dots)
        right.axhline(0, **GUIDE)
        bins = np.ceil(_BINS * x.rank(pct=True))
        means = rows.quantile_residual.groupby(bins).mean()
        right.plot(x.groupby(bins).median(), means, **series(1))
        right.set(title=plain(name), xlabel=plain(layout.time) if timed else "population mean")
    return figure
