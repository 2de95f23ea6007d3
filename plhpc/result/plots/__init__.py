"""Figures for a paper, drawn by matplotlib, which is imported only when one is asked for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from plhpc.result.plots.checks import residuals
from plhpc.result.plots.courses import means, path
from plhpc.result.plots.figure import draw
from plhpc.result.plots.parameters import correlations, forest
from plhpc.result.prediction import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(fitted: FittedModel, kind: str, options: Mapping[str, Any]) -> "Figure":
    return draw([forest, correlations, means, residuals, path], kind, fitted, options)
