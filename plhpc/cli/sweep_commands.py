"""The commands that run a simulation study and draw one data set."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from plhpc.cli.fit_commands import PATH, cluster_option, dry_run_option, out_option
from plhpc.cli.streams import note, say, say_exactly, width
from plhpc.errors import FitError

if TYPE_CHECKING:
    from plhpc.report.sweep_measures import Performance

_SCENARIOS_LISTED = 50


def is_sweep_file(path: Path) -> bool:
    from plhpc.job import describes_sweep, read_toml

    return describes_sweep(read_toml(path))


def check_sweep(
    path: Path, out: Path, cluster: str | None, replicates: int | None = None
) -> tuple[str, bool]:
    """What `--dry-run` prints, and whether the run is shared. Nothing is written."""
    from plhpc.execution.clusters import choose_cluster
    from plhpc.store.sweep import spell_point
    from plhpc.sweeps.running import plan_sweep
    from plhpc.sweeps.spec import read_sweep
    from plhpc.tables.display import counted, duration, storage
    from plhpc.tables.terminal import labelled_lines

    study = read_sweep(path, replicates)
    plan = plan_sweep(study, out, None if cluster is None else choose_cluster(cluster))
    scenarios, batches = study.scenarios, len(plan.batches)
    facts = {
        "Scenarios": f"{len(scenarios):,}, of {counted(study.header.replicates, 'replicate')} each",
        "Fits": f"{plan.fits:,}"
        + f", of which {plan.finished:,} are finished" * bool(plan.finished),
        "Work": f"roughly {duration(plan.core_seconds)} on one core, in {counted(batches, 'task')}",
        "Runs on": plan.backend.description if plan.backend else "this process",
        "Memory": f"about {storage(plan.task_bytes)} a worker",
        "Output": str(out),
    }
    for number, scenario in enumerate(scenarios[:_SCENARIOS_LISTED], 1):
        if scenario.point:
            facts[f"Scenario {number}"] = spell_point(scenario.point)
    if len(scenarios) > _SCENARIOS_LISTED:
        facts["And"] = f"{len(scenarios) - _SCENARIOS_LISTED:,} more"
    return labelled_lines(facts, width()), study.header.shared


def report_sweep(directory: Path, form: str | None) -> None:
    """`plhpc report` for the run directory of a sweep."""
    from plhpc.cli.result_commands import print_table
    from plhpc.report.sweep_measures import assess
    from plhpc.report.sweep_outputs import write_sweep
    from plhpc.report.sweep_tables import performance_table
    from plhpc.store.sweep import read_sweep_record

    scenarios = assess(read_sweep_record(directory))
    if form:
        _warn(scenarios)
        print_table(performance_table(scenarios), form)
        return
    write_sweep(scenarios, directory)
    _summarise(scenarios)
    note(f"\nWrote {directory / 'report.html'}.")


def _warn(scenarios: "list[Performance]") -> None:
    from plhpc.report.sweep_tables import cautions

    for message in cautions(scenarios):
        note(f"Warning: {message}")


def _summarise(scenarios: "list[Performance]") -> None:
    from plhpc.report.sweep_outputs import sweep_summary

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
    from plhpc.cli.cluster_commands import describe_scripts
    from plhpc.cli.progress import showing_progress
    from plhpc.execution.clusters import choose_cluster
    from plhpc.job import default_out
    from plhpc.sweeps.running import run_sweep
    from plhpc.sweeps.spec import read_sweep

    out, backend = (
        out or default_out(sweep_file),
        None if cluster is None else choose_cluster(cluster),
    )
    if dry_run:
        text, _ = check_sweep(sweep_file, out, cluster, replicates)
        say(text + describe_scripts(backend.job_scripts(out) if backend else {}))
        return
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
