"""Queueing a run's driver, so that its owner can log out, and stopping a run again."""

import os
import shutil
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from dask_jobqueue.core import Job

from plhpc.errors import FitError, InputError
from plhpc.execution.clusters.factory import choose_cluster
from plhpc.execution.clusters.job_log import LoggedJob, cancel_jobs, live_jobs
from plhpc.execution.clusters.jobqueue import JobQueue
from plhpc.execution.clusters.launcher import LaunchError
from plhpc.execution.clusters.logs import logs_folder, make_logs_folder, next_job
from plhpc.execution.clusters.queued import enqueue
from plhpc.execution.clusters.scripts import quote
from plhpc.store.directory import claim
from plhpc.store.status import read_status

_STOP_SECONDS = 90


@dataclass(frozen=True)
class Submission:
    """A queued `plhpc COMMAND FILE --out DIRECTORY --cluster CONFIG`, whatever the command is."""

    command: str
    file: Path
    directory: Path
    cluster: JobQueue

    def job_scripts(self) -> dict[str, str]:
        _, script = self._driver_job(next_job(logs_folder(self.directory), "driver"))
        return {"Driver job": script} | self.cluster.job_scripts(self.directory)

    def submit(self, *, shared: bool) -> LoggedJob:
        self.cluster.require_submission()
        self.job_scripts()  # what cannot go in a script is refused before anything is written
        claim(self.directory, shared)
        logs = make_logs_folder(self.directory)
        try:
            self._refuse_second_driver(logs)
            name = next_job(logs, "driver")
            shutil.copyfile(self.file, logs / f"{name}.toml")
            return enqueue(self.cluster.scripts(self.directory), name, *self._driver_job(name))
        except LaunchError as error:
            raise InputError(f"Nothing was queued for {self.cluster.source}. {error}") from None

    def _driver_job(self, name: str) -> tuple[Job, str]:
        scripts, file = self.cluster.scripts(self.directory), self.file.absolute()
        arguments = [self.command, str(file), "--out", str(self.directory.absolute())]
        # Editing a file to submit its next variant must not change a run that is still waiting.
        complaint = f"Error: {file} changed after it was submitted, or cannot be read from here."
        unchanged = (
            f"cmp -s {quote(file)} {quote(scripts.logs / f'{name}.toml')} ||\n"
            f"  {{ echo {quote(complaint)}; exit 2; }}"
        )
        return scripts.driver_job(name, [*arguments, "--cluster", str(scripts.source)], [unchanged])

    def _refuse_second_driver(self, logs: Path) -> None:
        drivers = [f"job {job.id}" for job in live_jobs(logs) if job.is_driver]
        if holder := read_status(self.directory).driver:
            drivers.append(f"process {holder.pid} on {holder.host}")
        if drivers:
            raise InputError(
                f"{self.directory} is in use by {drivers[0]}. Wait for it to end, stop it with "
                "`plhpc cancel`, or choose another output folder."
            )


def choose_queue(cluster: str) -> JobQueue:
    """The cluster of a config whose queue can run a driver."""
    backend = choose_cluster(cluster)
    if not isinstance(backend, JobQueue) or not backend.config.system.watched:
        raise InputError(
            f"submit needs a config for slurm, pbs or torque, and {cluster} is not one. Run the "
            "job directly with the same --cluster; nohup or tmux will let you log out."
        )
    return backend


def cancel(directory: Path) -> list[str]:
    """Stop a run's driver and jobs, wait until they have gone, and say what was stopped."""
    logs, holder = logs_folder(directory), read_status(directory).driver
    stopped = []
    try:
        if holder and holder.is_running():
            try:
                os.kill(holder.pid, signal.SIGTERM)
            except PermissionError:
                raise InputError(f"The driver, process {holder.pid}, is not yours.") from None
            except ProcessLookupError:
                pass
            stopped.append(f"the driver (process {holder.pid})")
        elif holder and not any(job.is_driver for job in live_jobs(logs)):
            raise InputError(
                f"The driver is process {holder.pid} on {holder.host}, and would replace any job "
                "cancelled from here. Run plhpc cancel on that machine."
            )

        cancelled: dict[LoggedJob, None] = {}
        deadline = time.monotonic() + _STOP_SECONDS
        while (jobs := live_jobs(logs)) or (holder and holder.is_running() and _held(directory)):
            if time.monotonic() > deadline:
                left = ", ".join(f"job {job.id}" for job in jobs) or "its driver"
                raise FitError(f"{directory} was told to stop, but still has {left}.")
            # Drivers go first, or they would replace the workers.
            cancel_jobs(sorted(jobs.keys() - cancelled.keys(), key=lambda job: not job.is_driver))
            cancelled |= dict.fromkeys(jobs)
            time.sleep(1)
    except LaunchError as error:
        raise FitError(f"The run's jobs could not be cancelled. {error}") from None
    return [*stopped, *(f"job {job.id} ({job.name})" for job in cancelled)]


def _held(directory: Path) -> bool:
    return read_status(directory).driver is not None
