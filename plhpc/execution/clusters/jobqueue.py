"""Workers on a cluster: each in a job of its own, or all inside the driver's allocation."""

import logging
import os
import shlex
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from distributed.utils import get_ip_interface

from plhpc.errors import InputError
from plhpc.execution.clusters.backend import Workers
from plhpc.execution.clusters.config import QueueConfig
from plhpc.execution.clusters.job_log import cancel_jobs, live_jobs
from plhpc.execution.clusters.launcher import Launcher, LaunchError
from plhpc.execution.clusters.logs import access_folder, logs_folder, make_logs_folder, next_job
from plhpc.execution.clusters.processes import Processes
from plhpc.execution.clusters.queued import Queued
from plhpc.execution.clusters.scripts import Scripts
from plhpc.execution.clusters.session import supervise
from plhpc.execution.clusters.supervisor import WorkerLimits
from plhpc.tables.display import counted


@dataclass(frozen=True)
class JobQueue:
    config: QueueConfig
    source: Path
    remote = True

    @property
    def description(self) -> str:
        config, jobs = self.config, self.config.jobs
        number = counted(jobs.max, "node" if config.single_allocation else "job")
        if jobs.min < jobs.max:
            number = f"{jobs.min} to {number}"
        caveat = "" if config.system.watched else " (untested with plhpc)"
        return f"{number} of {counted(config.cores, 'worker')} on {config.scheduler}{caveat}"

    @property
    def worker_count(self) -> int:
        return self.config.jobs.max * self.config.cores

    @property
    def worker_memory(self) -> int:
        return self.config.memory // self.config.cores

    def limited_to_memory(self, task_bytes: int) -> "JobQueue":
        return self

    def scripts(self, directory: Path) -> Scripts:
        return Scripts(self.config, self.source, logs_folder(directory))

    def job_scripts(self, directory: Path) -> dict[str, str]:
        scripts = self.scripts(directory)
        name = next_job(scripts.logs, "worker")
        if self.config.single_allocation:
            return {"Worker script, run on each node": scripts.node_script(name)}
        title = "Worker job (later ones differ in their number and lifetime)"
        return {title: scripts.worker_job(name).job_script()}

    def require_submission(self) -> None:
        program = self.config.system.submit_program
        if shutil.which(program) is None:
            raise InputError(
                f"{self.source} is for {self.config.scheduler}, but {program} is not on this "
                "machine's PATH. Run this on the cluster's login node, or add --dry-run."
            )

    def require_available(self) -> None:
        if not self.config.single_allocation:
            self.require_submission()
        elif not os.environ.keys() & {"SLURM_JOB_ID", "PBS_JOBID"}:
            raise InputError(
                f"{self.source} sets single_allocation, so the run must start inside a job. "
                "Use plhpc submit."
            )
        self._host()

    @contextmanager
    def connect(self, directory: Path | None) -> Iterator[Workers]:
        if directory is None:
            raise InputError("Workers on a cluster need a folder that they share. Give out=.")
        self.require_available()
        config, scripts = self.config, self.scripts(directory)
        make_logs_folder(directory)
        logging.getLogger("plhpc").info("Asking for %s.", self.description)
        fewest, most = config.jobs.min, config.jobs.max
        launcher: Launcher
        if config.single_allocation:
            prefixes = config.system.node_prefixes(config.cores)[:most]
            launcher, fewest, most = _on_nodes(scripts, prefixes), len(prefixes), len(prefixes)
        else:
            launcher = Queued(scripts)
            with suppress(LaunchError):  # these were left by a driver that was killed outright
                cancel_jobs(job for job in live_jobs(scripts.logs) if not job.is_driver)
        with supervise(
            launcher,
            WorkerLimits(fewest, most, config.cores, config.connect_timeout),
            logs=scripts.logs,
            access=access_folder(scripts.logs),
            host=self._host(),
            port=config.driver.port,
        ) as workers:
            yield workers

    def _host(self) -> str:
        """The one address on which the driver listens."""
        driver = self.config.driver
        interface = driver.interface or self.config.interface
        try:
            if interface and not driver.host:
                return get_ip_interface(interface)
            return socket.gethostbyname(driver.host or socket.gethostname())
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self.source}: the driver has no address to listen on. {error}. Set interface, "
                "under [driver] if this machine's differs from the compute nodes'."
            ) from None


def _on_nodes(scripts: Scripts, prefixes: list[list[str]]) -> Processes:
    def command(name: str, node: int) -> list[str]:
        path, script = scripts.logs / f"{name}.sh", scripts.node_script(name)
        path.write_text(script, encoding="utf-8")
        # The shell is named here because shared file systems are often mounted noexec.
        shell = shlex.split(script.partition("\n")[0].removeprefix("#!"))
        return [*prefixes[node], *shell, str(path)]

    return Processes(command, os.environ, scripts.logs)
