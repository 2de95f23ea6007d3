"""Queueing a run's driver, so that its owner can log out."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from plhpc.errors import InputError
from plhpc.execution.clusters.enqueueing import enqueue
from plhpc.execution.clusters.factory import choose_cluster
from plhpc.execution.clusters.job_log import LoggedJob, live_jobs
from plhpc.execution.clusters.jobqueue import JobQueue
from plhpc.execution.clusters.launcher import LaunchError, NoAnswer
from plhpc.execution.clusters.logs import logs_folder, make_logs_folder, next_job
from plhpc.execution.clusters.queues import Shell
from plhpc.execution.clusters.queues.job_classes import Job
from plhpc.execution.clusters.scripts import quote
from plhpc.store.directory import claim
from plhpc.store.status import read_status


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
            return enqueue(
                Shell(), self.cluster.scripts(self.directory), name, *self._driver_job(name)
            )
        except NoAnswer as error:
            raise InputError(f"The queue did not confirm the job. {error}") from None
        except LaunchError as error:
            raise InputError(f"Nothing was queued for {self.cluster.source}. {error}") from None

    def _driver_job(self, name: str) -> tuple[Job, str]:
        scripts, file = self.cluster.scripts(self.directory), self.file.absolute()
        arguments = ["plhpc", self.command, str(file), "--out", str(self.directory.absolute())]
        # Editing a file to submit its next variant must not change a run that is still waiting.
        complaint = f"Error: {file} changed after it was submitted, or cannot be read from here."
        unchanged = (
            f"cmp -s {quote(file)} {quote(scripts.logs / f'{name}.toml')} ||\n"
            f"  {{ echo {quote(complaint)}; exit 2; }}"
        )
        return scripts.driver_job(name, [*arguments, "--cluster", str(scripts.source)], [unchanged])

    def _refuse_second_driver(self, logs: Path) -> None:
        drivers = [f"job {job.id}" for job in live_jobs(Shell(), logs) if job.is_driver]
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
