"""The command that fits a job."""

from pathlib import Path

import click

from plhpc.cli.options import PATH, cluster_option, dry_run_option, out_option
from plhpc.cli.plans import check_job, describe_workers
from plhpc.cli.streams import note, say, width


@click.command()
@click.argument("job_file", metavar="JOB.toml", type=PATH)
@out_option
@cluster_option
@dry_run_option
def fit(job_file: Path, out: Path | None, cluster: str | None, dry_run: bool) -> None:
    """Fit a job, print its estimates and write its run directory."""
    from plhpc.api import run_job
    from plhpc.cli.progress import showing_progress
    from plhpc.job import default_out, read_job
    from plhpc.result import record_of, requested_of, summary

    out = out or default_out(job_file)
    if dry_run:
        say(check_job(job_file, out, cluster)[0] + describe_workers(cluster, out))
        return
    job = read_job(job_file)
    with showing_progress() as listener:
        result = run_job(job, out=out, cluster=cluster, listener=listener)
    requested = requested_of(result).values()
    say(summary.text(record_of(result), "estimates.csv", width(), requested=requested))
    note(f"\nSaved in {out}. Open report.html there for plots and checks.")


COMMANDS = (fit,)
