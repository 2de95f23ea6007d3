"""The command that fits a job, and the options that it shares with others."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from plhpc.cli.streams import note, say, width

if TYPE_CHECKING:
    from plhpc.execution.plan import Plan

PATH = click.Path(path_type=Path, readable=False)  # The package explains what is wrong with one.

out_option = click.option(
    "--out",
    type=PATH,
    metavar="DIR",
    help="The run directory; by default runs/ and the file's name. An unfinished run resumes.",
)
cluster_option = click.option(
    "--cluster",
    metavar="CONFIG.toml|local",
    help="Where the work runs; by default this machine. It never changes the answer.",
)
dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Check the input and print the plan, but run nothing."
)


def describe_plan(plan: "Plan", out: Path) -> str:
    """What `--dry-run` prints."""
    from plhpc.tables.display import counted, duration, storage
    from plhpc.tables.terminal import labelled_lines

    parts = f"{counted(plan.partitions, 'partition')} x {counted(plan.components, 'component')}"
    facts = {
        "Data": f"{counted(plan.subjects, 'subject')}, {counted(plan.rows, 'row')}",
        "Parameters": f"{plan.parameters:,}",
        "Subfits": f"{plan.subfits:,} ({parts})",
        **({"Resamples": f"{plan.resamples:,}"} if plan.resamples else {}),
        "Work": f"roughly {duration(plan.core_seconds)} on one core",
        "Runs on": plan.backend.description if plan.backend else "this process",
        "Memory": f"about {storage(plan.task_bytes)} a worker",
        "Output": f"{out}, about {storage(plan.disk_bytes)} in {counted(plan.files, 'file')}",
    }
    return labelled_lines(facts, width())


@click.command()
@click.argument("job_file", metavar="JOB.toml", type=PATH)
@out_option
@cluster_option
@dry_run_option
def fit(job_file: Path, out: Path | None, cluster: str | None, dry_run: bool) -> None:
    """Fit a job, print its estimates and write its run directory."""
    from plhpc.api import plan_job, run_job
    from plhpc.cli.cluster_commands import describe_scripts
    from plhpc.cli.progress import showing_progress
    from plhpc.execution.clusters import choose_cluster
    from plhpc.job import default_out, read_job
    from plhpc.result import record_of, summary

    job, out = read_job(job_file), out or default_out(job_file)
    if dry_run:
        plan = plan_job(job, out=out, cluster=cluster)
        for sentence in plan.notes:
            note(sentence)
        scripts = choose_cluster(cluster).job_scripts(out) if cluster else {}
        say(describe_plan(plan, out) + describe_scripts(scripts))
        return
    with showing_progress() as listener:
        result = run_job(job, out=out, cluster=cluster, listener=listener)
    say(summary.text(record_of(result), "estimates.csv", width()))
    note(f"\nSaved in {out}. Open report.html there for plots and checks.")


COMMANDS = (fit,)
