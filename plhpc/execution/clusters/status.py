"""How a run stands: its driver's own account, beside the queue's and the logs'."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from plhpc.execution.clusters.job_log import LoggedJob, live_jobs, read_job_log
from plhpc.execution.clusters.launcher import JobState, LaunchError
from plhpc.execution.clusters.logs import has_log, log_path, logs_folder, read_end
from plhpc.execution.clusters.queues import Shell
from plhpc.execution.clusters.usage import USAGE_FILE
from plhpc.store.status import Status, read_status


@dataclass(frozen=True)
class RunStatus:
    state: str
    """The status's state, or "queued" or "starting" for a driver that has yet to speak."""
    status: Status
    jobs: Mapping[LoggedJob, JobState]
    queue_fault: str
    """Why `jobs` could not be had."""
    logs: Path
    telling_log: Path | None
    """For a run that has stopped short, the log most likely to say why."""
    hint: str
    """Why a submitted driver may have ended without a word."""
    usage: str
    """What the workers of a complete run held and used."""


def read_run_status(directory: Path) -> RunStatus:
    logs = logs_folder(directory)
    # The queue comes first, since a driver writes its last status before its job ends.
    try:
        jobs, queue_fault = live_jobs(Shell(), logs), ""
    except LaunchError as error:
        jobs, queue_fault = {}, str(error)
    status = read_status(directory)

    state: str = status.state
    hint = ""
    submitted = [job for job in read_job_log(logs) if job.is_driver]
    if submitted and status.driver is None:
        if (last := jobs.get(submitted[-1])) is None:
            if not queue_fault and not _has_started(logs, submitted[-1]):
                hint = (
                    f"Job {submitted[-1].id} has left the queue and wrote nothing in {logs}. "
                    "Unless it was cancelled, the compute nodes cannot use that folder. Put the "
                    "run on a file system that they share, and try it with plhpc doctor --out."
                )
            state = "interrupted" if state == "new" and not queue_fault else state
        elif last.phase in ("queued", "stuck"):
            state = "queued"
        elif last.phase in ("running", "suspended") and state != "complete":
            state = "starting"

    telling = None
    if state in ("interrupted", "failed"):
        written = [*logs.glob("driver-*.log")]
        if not written and state == "failed":  # workers know nothing of why a driver was stopped
            written = [*logs.glob("worker-*.log")]
        telling = max(written, key=lambda path: path.stat().st_mtime, default=None)
    usage = read_end(logs / USAGE_FILE) if state == "complete" else ""
    return RunStatus(state, status, jobs, queue_fault, logs, telling, hint, usage)


def _has_started(logs: Path, job: LoggedJob) -> bool:
    """Whether a job wrote to its log, or is known to have been cancelled before it could."""
    log = log_path(logs, job.name)
    return has_log(log) and log.stat().st_size > 0
