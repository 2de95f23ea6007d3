"""A finished sweep, as Python users see it."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plhpc.errors import InputError
from plhpc.sweeps.performance import Performance
from plhpc.sweeps.report import tables
from plhpc.sweeps.report.outputs import sweep_summary
from plhpc.sweeps.report.sample_size import curve_table, sample_size_table
from plhpc.sweeps.sample_size.answers import Answer, answers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SweepResult:
    """The result of `plhpc.sweep`. Each frame starts with a column for each axis of the grid."""

    def __init__(self, scenarios: list[Performance], directory: Path | None) -> None:
        self._scenarios, self._directory = scenarios, directory

    @cached_property
    def performance(self) -> pd.DataFrame:
        """A row for each scenario and parameter, as in performance.csv."""
        return pd.DataFrame(tables.performance_columns(self._scenarios))

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each scenario, replicate and parameter. Those of failed fits are blank."""
        return pd.concat(map(_estimates, self._scenarios), ignore_index=True)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """A row for each fit that failed, with its cause."""
        return pd.DataFrame(tables.failure_columns(self._scenarios))

    @cached_property
    def sample_size(self) -> pd.DataFrame:
        """The subjects that give the target power, with 95% Monte Carlo limits, by other axes."""
        return sample_size_table(self._answers()).frame

    @cached_property
    def power_curve(self) -> pd.DataFrame:
        """The power at each number of subjects that was simulated, from which that is read."""
        return curve_table(self._answers()).frame

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """A matplotlib figure, to restyle and save. It needs `pip install "plhpc[plots]"`.

        Args:
            kind: "coverage", "bias", "power" or "sample_size". By default it is the sample size if
                the sweep asks for one, and otherwise the coverage.
            options: `parameters` keeps only those named, in all but "sample_size".
        """
        from plhpc.sweeps.plots import plot

        return plot(self._scenarios, kind, options)

    def _answers(self) -> list[Answer]:
        if found := answers(self._scenarios):
            return found
        raise InputError(
            "This sweep asks for no sample size. Add a [power] table, with target = 0.8 and test = "
            '"a parameter\'s name".'
        )

    @property
    def directory(self) -> Path | None:
        """Its run directory, if it has one."""
        return self._directory

    def __repr__(self) -> str:
        return sweep_summary(self._scenarios, width=80)


def _estimates(scenario: Performance) -> pd.DataFrame:
    replicates, names = scenario.replicates, scenario.cell.names
    low, high = scenario.limits()
    return pd.DataFrame(
        {
            **tables.axis_values(scenario),
            "scenario": scenario.number,
            "replicate": np.repeat(replicates.numbers, len(names)),
            "parameter": names * len(replicates.numbers),
            "truth": np.tile(scenario.truth, len(replicates.numbers)),
            "estimate": replicates.estimates.ravel(),
            "std_error": replicates.std_errors.ravel(),
            "ci_low": low.ravel(),
            "ci_high": high.ravel(),
            "boundary": scenario.on_boundary.ravel(),
            "failed": np.repeat(~replicates.converged, len(names)),
            "seconds": np.repeat(replicates.seconds, len(names)),
            "df": replicates.df.ravel(),
        }
    )
