"""The commands that run a simulation study and draw one data set."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from plhpc.cli.options import PATH, cluster_option, dry_run_option, out_option
from plhpc.cli.plans import check_sweep, describe_workers
from plhpc.cli.streams import note, print_table, say, say_exactly, width
from plhpc.errors import FitError

if TYPE_CHECKING:
    from plhpc.sweeps.performance import Performance


def report_sweep(directory: Path, form: str | None) -> None:
    """`plhpc report` for the run directory of a sweep."""
    from plhpc.sweeps.performance import assess
    from plhpc.sweeps.record import read_sweep_record
    from plhpc.sweeps.report.outputs import write_sweep
    from plhpc.sweeps.report.tables import performance_table

    scenarios = assess(read_sweep_record(directory))
    if form:
        _warn(scenarios)
        print_table(performance_table(scenarios), form)
        return
    write_sweep(scenarios, directory)
    _summarise(scenarios)
    note(f"\nWrote {directory / 'report.html'}.")


def _warn(scenarios: "list[Performance]") -> None:
    from plhpc.sweeps.report.tables import cautions

    for message in cautions(scenarios):
        note(f"Warning: {message}")


def _summarise(scenarios: "list[Performance]") -> None:
    from plhpc.sweeps.report.outputs import sweep_summary

    _warn(scenarios)
    say(sweep_summary(scenarios, width()))


@click.command()
@click.argument("sweep_file", metavar="SWEEP.toml", type=PATH)
@out_option
@cluster_option
@click.option("--replicates", type=int, metavar="N", help="In place of the file's own number.")
@dry_run_option
def sweep(
    sweep_file: Path, out: Path | None, cluster: str | None, replicates: int | None, dry_run: bool
) -> None:
    """Run a simulation study, or resume or extend one."""
    from plhpc.cli.progress import showing_progress
    from plhpc.execution.clusters import choose_if_given
    from plhpc.job import default_out
    from plhpc.sweeps.running import run_sweep
    from plhpc.sweeps.spec import read_sweep

    out = out or default_out(sweep_file)
    if dry_run:
        say(check_sweep(sweep_file, out, cluster, replicates)[0] + describe_workers(cluster, out))
        return
    backend = choose_if_given(cluster)
    with showing_progress() as listener:
        scenarios = run_sweep(read_sweep(sweep_file, replicates), out, backend, [listener])
    _summarise(scenarios)
    if not any(scenario.converged for scenario in scenarios):
        raise FitError(f"Every fit failed. {out / 'failures.csv'} gives the causes.")
    note(f"\nSaved in {out}. See performance.csv there, and report.html for plots.")


@click.command()
@click.argument("source", metavar="SWEEP.toml|DIR", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", help="A new .csv or .parquet file; else printed.")
@click.option("--job", type=PATH, metavar="JOB.toml", help="Also write a job that fits the data.")
@click.option(
    "--scenario", default=1, metavar="N", help="A sweep's scenario; by default the first."
)
@click.option("--replicate", default=1, metavar="N", help="Which data set; by default the first.")
@click.option("--data", type=PATH, metavar="FILE", help="For a fit: the covariates to use.")
def simulate(
    source: Path,
    out: Path | None,
    job: Path | None,
    scenario: int,
    replicate: int,
    data: Path | None,
) -> None:
    """Write one data set of a sweep, or a new one like that of a fitted run."""
    from plhpc.sweeps.api import draw_export
    from plhpc.sweeps.export import as_csv, check_destinations, write_export

    check_destinations(out, job)
    export = draw_export(source, scenario, replicate, data)
    if out is None:
        say_exactly(as_csv(export.frame))
        return
    write_export(export, out, job)
    note(
        f"Wrote {len(export.frame):,} rows to {out}." + f" To fit them: plhpc fit {job}" * bool(job)
    )


COMMANDS = (sweep, simulate)
