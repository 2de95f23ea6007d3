"""The commands that queue a run, watch it, stop it, and try a cluster out."""

import re
import shlex
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from plhpc.cli.options import PATH, dry_run_option, out_option
from plhpc.cli.plans import check_job, check_sweep, describe_scripts
from plhpc.cli.streams import note, say, width

if TYPE_CHECKING:
    from plhpc.execution.clusters.status import RunStatus

_JOBS_LISTED = 10

config_option = click.option(
    "--cluster", required=True, metavar="CONFIG.toml", help="The cluster's config file."
)
directory_argument = click.argument("directory", metavar="DIR", type=PATH)


def _describe_status(run: "RunStatus") -> str:
    from plhpc.execution.clusters.logs import quote_log
    from plhpc.tables.display import duration
    from plhpc.tables.terminal import labelled_lines

    status, facts = run.status, {"State": run.state}
    if status.driver:
        facts["Driver"] = f"process {status.driver.pid} on {status.driver.host}"
    if status.total:
        facts["Stage"] = status.stage
        facts["Tasks"] = (
            f"{status.done - status.failed:,} of {status.total:,} done, {status.failed:,} failed"
        )
    if status.remaining is not None and run.state == "running":
        facts["Remaining"] = f"about {duration(status.remaining)} in this stage"
    if status.message and run.state == "running":
        facts["Workers"] = status.message
    phases = Counter(state.phase for state in run.jobs.values())
    counts = ", ".join(f"{number} {phase}" for phase, number in phases.items())
    facts["Queue"] = " ".join(run.queue_fault.split()) or counts or "no jobs"
    for job, state in list(run.jobs.items())[:_JOBS_LISTED]:
        reason = f" ({state.reason})" if state.reason else ""
        facts[job.name] = f"job {job.id}, {state.phase}{reason}"
    if run.logs.is_dir():
        facts["Logs"] = str(run.logs)
    cause = status.message if run.state == "failed" else ""
    log = quote_log(run.telling_log) if run.telling_log else ""
    return "\n\n".join(
        filter(None, [labelled_lines(facts, width()), cause, log, run.hint, run.usage])
    )


@click.command()
@click.argument("file", metavar="JOB_OR_SWEEP.toml", type=PATH)
@config_option
@out_option
@dry_run_option
def submit(file: Path, cluster: str, out: Path | None, dry_run: bool) -> None:
    """Queue a whole run on a cluster, so that you can log out."""
    from plhpc.data.toml_files import read_toml
    from plhpc.execution.clusters.submission import Submission, choose_queue
    from plhpc.job import default_out, describes_sweep

    out = out or default_out(file)
    is_sweep = describes_sweep(read_toml(file))
    command, check = ("sweep", check_sweep) if is_sweep else ("fit", check_job)
    submission = Submission(command, file, out, choose_queue(cluster))
    plan, shared = check(file, out, cluster)
    if dry_run:
        say(plan + describe_scripts(submission.job_scripts()))
        return
    say(f"Queued job {submission.submit(shared=shared).id}.")
    note(f"You can log out. To follow the run: plhpc status {shlex.quote(str(out))}")


@click.command()
@directory_argument
def status(directory: Path) -> None:
    """Show how far a run is, and where its jobs and logs are."""
    from plhpc.execution.clusters.status import read_run_status

    say(_describe_status(read_run_status(directory)))


@click.command()
@directory_argument
def cancel(directory: Path) -> None:
    """Stop a run and its jobs. Finished work is kept."""
    from plhpc.execution.clusters.cancellation import cancel_run

    stopped = cancel_run(directory)
    say(f"Stopped {', '.join(stopped)}." if stopped else "Nothing was running.")


@click.command()
@config_option
@click.option(
    "--out",
    type=PATH,
    default=".",
    metavar="DIR",
    help="A folder on the file system where runs will go; by default the current one.",
)
@click.option(
    "--wait",
    type=click.FloatRange(min=0, min_open=True),
    default=15,
    metavar="MINUTES",
    help="How long to wait for the test jobs; by default 15.",
)
def doctor(cluster: str, out: Path, wait: float) -> None:
    """Try a cluster with a few tiny jobs, and say what is broken."""
    from plhpc.execution.clusters import choose_cluster
    from plhpc.execution.clusters.doctor import examine
    from plhpc.tables.terminal import labelled_lines

    said = set()

    def tell(line: str) -> None:
        if (news := re.sub(r":\d\d\b(?!:)", "", line)) not in said:  # the seconds are no news
            said.add(news)
            note(line)

    diagnosis = examine(choose_cluster(cluster), out, tell, 60 * wait)
    say(labelled_lines(diagnosis.findings, width()))
    if diagnosis.fault:
        raise diagnosis.fault


COMMANDS = (submit, status, cancel, doctor)
