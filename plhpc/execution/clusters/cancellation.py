"""Stopping a run from outside its driver."""

import shlex
from collections.abc import Collection
from pathlib import Path

from plhpc.errors import FitError, InputError
from plhpc.execution.clusters.job_log import LoggedJob, live_jobs, note_cancelled, read_job_log
from plhpc.execution.clusters.launcher import LaunchError
from plhpc.execution.clusters.logs import has_ended, log_path, logs_folder
from plhpc.execution.clusters.queues import QUEUES, Shell
from plhpc.execution.clusters.queues.refusals import cause_of
from plhpc.execution.signals import ask_to_stop
from plhpc.store.directory import WORKING
from plhpc.store.lock import Holder, is_held
from plhpc.store.status import read_status

_STOP_SECONDS = 90
_LONGEST_PAUSE = 10


def cancel_run(directory: Path, shell: Shell | None = None) -> list[str]:
    """Stop a run's driver and jobs, wait until they have gone, and say what was stopped."""
    shell, logs = shell or Shell(), logs_folder(directory)
    shell.deadline = shell.now() + _STOP_SECONDS
    holder, stopped = read_status(directory).driver, []
    if holder and holder.is_running():
        _signal(holder, directory)
        stopped.append(f"the driver (process {holder.pid})")
    elif holder and not _has_queued_driver(shell, logs):
        if is_held(directory / WORKING):  # one that was killed outright leaves its ticket behind
            raise InputError(
                f"The driver is process {holder.pid} on {holder.host}, and would replace any job "
                "cancelled from here. Run plhpc cancel on that machine."
            )
        shell.deadline = shell.now() + _STOP_SECONDS
    cancelled = cancel_jobs(shell, logs)
    while holder and holder.is_running() and read_status(directory).driver:
        if shell.now() > shell.deadline:
            raise FitError(f"The driver, process {holder.pid}, was told to stop and has not.")
        shell.sleep(0.2)
    if stopped:  # it may have queued one more as it went
        cancelled += cancel_jobs(shell, logs)
    return [*stopped, *(f"job {job.id} ({job.name})" for job in cancelled)]


def cancel_jobs(shell: Shell, logs: Path) -> list[LoggedJob]:
    """End a run's jobs by the shell's deadline, or raise FitError with the command that would."""
    # Until the queue answers, any job may be alive whose log does not say otherwise.
    left = [job for job in read_job_log(logs) if not has_ended(log_path(logs, job.name))]
    cancelled: dict[LoggedJob, None] = {}
    pause = 0.5
    while True:
        fault = ""
        try:
            # Drivers go first, or they would replace the workers.
            left = sorted(live_jobs(shell, logs), key=lambda job: not job.is_driver)
            if not left:
                return list(cancelled)
            fresh = [job for job in left if job not in cancelled]
            for scheduler, ids in _by_scheduler(fresh).items():
                QUEUES[scheduler].cancel(shell, ids)
            for job in fresh:
                cancelled[job] = None
                note_cancelled(logs, job.name)
        except LaunchError as error:
            fault = f" {error}"
            if cause_of(error) == "request":  # such as a machine without the queue's programs
                shell.deadline = shell.now()
        if shell.now() + pause >= shell.deadline:
            commands = (
                QUEUES[name].cancel_command(ids) for name, ids in _by_scheduler(left).items()
            )
            advice = "".join(f"\nTo be sure, run: {shlex.join(command)}" for command in commands)
            raise FitError(f"The queue has not confirmed that the jobs have ended.{fault}{advice}")
        shell.sleep(pause)
        pause = min(1.5 * pause, _LONGEST_PAUSE)


def _by_scheduler(jobs: Collection[LoggedJob]) -> dict[str, list[str]]:
    names = dict.fromkeys(job.scheduler for job in jobs)
    return {name: [job.id for job in jobs if job.scheduler == name] for name in names}


def _has_queued_driver(shell: Shell, logs: Path) -> bool:
    try:
        return any(job.is_driver for job in live_jobs(shell, logs))
    except LaunchError:
        return any(job.is_driver for job in read_job_log(logs))


def _signal(holder: Holder, directory: Path) -> None:
    try:
        ask_to_stop(holder.pid, directory / WORKING)
    except PermissionError:
        raise InputError(f"The driver, process {holder.pid}, is not yours.") from None
    except ProcessLookupError:
        pass
