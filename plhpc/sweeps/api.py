"""Run a sweep, open a finished one, or draw one data set."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from plhpc.errors import InputError, warn
from plhpc.execution.clusters import choose_if_given
from plhpc.job import as_path
from plhpc.options import is_whole
from plhpc.sweeps.export import Export, export_replicate, find_sweep
from plhpc.sweeps.from_fit import simulate_from_fit
from plhpc.sweeps.performance import assess
from plhpc.sweeps.record import read_sweep_record
from plhpc.sweeps.report.tables import cautions
from plhpc.sweeps.result import SweepResult
from plhpc.sweeps.running import run_sweep
from plhpc.sweeps.spec import Sweep, parse_sweep, read_sweep

if TYPE_CHECKING:
    import os

    import pandas as pd
    from distributed import Client

    PathLike = str | os.PathLike[str]


def sweep(
    study: "PathLike | Mapping[str, Any]",
    *,
    out: "PathLike | None" = None,
    cluster: "PathLike | Client | None" = None,
    replicates: int | None = None,
) -> SweepResult:
    """Run a simulation study.

    Args:
        study: A sweep file, or its tables as a mapping. There a model may be a `plhpc.Mixed`,
            and `pilot` a `Result`. With a `power` table, it finds a sample size.
        out: A run directory to write, resume or extend. Without one, nothing is kept on disk.
        cluster: As in `plhpc.fit`. It never changes the answer.
        replicates: In place of the study's own number.

    Raises:
        InputError: The study cannot be used. Nothing has been fitted.
        FitError: The run could not finish. A replicate that fails is counted, and raises nothing.
    """
    if isinstance(study, Mapping):
        parsed = parse_sweep(study, "plhpc.sweep", replicates)
    else:
        parsed = read_sweep(as_path(study, "study"), replicates)
    directory = None if out is None else as_path(out, "out")
    scenarios = run_sweep(parsed, directory, choose_if_given(cluster), [])
    for message in cautions(scenarios):
        warn(message)
    return SweepResult(scenarios, directory)


def load_sweep(directory: "PathLike") -> SweepResult:
    """Open the finished sweep in a run directory."""
    path = as_path(directory, "directory")
    return SweepResult(assess(read_sweep_record(path)), path)


def simulate(
    source: "PathLike | Mapping[str, Any]",
    *,
    scenario: int = 1,
    replicate: int = 1,
    data: "pd.DataFrame | PathLike | None" = None,
) -> "pd.DataFrame":
    """Draw one data set, with a row for each subject and visit.

    Args:
        source: A sweep (its file, mapping or run directory), for exactly the data set that it
            fits. Or a fit's run directory, for new outcomes from its estimates.
        scenario: A sweep's scenario, from 1.
        replicate: Which data set, from 1.
        data: For a fit: the subjects and covariates to use. By default, its own data file.
    """
    return draw_export(source, scenario, replicate, data).frame


def draw_export(
    source: "PathLike | Mapping[str, Any]", scenario: int, replicate: int, data: Any
) -> Export:
    """A data set, with the job that fits it."""
    for name, number in (("scenario", scenario), ("replicate", replicate)):
        if not is_whole(number) or number < 1:
            raise InputError(f"{name} should be a whole number from 1 up, not {number!r}.")
    if isinstance(source, Mapping):
        found: Sweep | None = parse_sweep(source, "plhpc.simulate")
    else:
        found = find_sweep(path := as_path(source, "source"))
    if found is None:
        if scenario != 1:
            raise InputError(f"{path} holds a fit, which has no scenarios.")
        return simulate_from_fit(path, int(replicate), data)
    if data is not None:
        raise InputError("data goes with a fitted run. A sweep draws its own covariates.")
    return export_replicate(found, int(scenario), int(replicate))
