"""Workers on a cluster: each in a job of its own, or all inside the driver's allocation."""

import logging
import os
import shlex
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from distributed.utils import get_ip_interface

from plhpc.errors import InputError
from plhpc.execution.clusters.config import QueueConfig
from plhpc.execution.clusters.launcher import Launcher
from plhpc.execution.clusters.logs import access_folder, logs_folder, make_logs_folder, next_job
from plhpc.execution.clusters.network import own_addresses
from plhpc.execution.clusters.processes import Processes
from plhpc.execution.clusters.queued import Queued
from plhpc.execution.clusters.queues import Shell
from plhpc.execution.clusters.scripts import Scripts, shortest_lifetime
from plhpc.execution.clusters.session import Session, supervise
from plhpc.execution.clusters.supervision.staffing import WorkerLimits
from plhpc.execution.clusters.usage import USAGE_FILE, describe_usage
from plhpc.store.files import write_bytes
from plhpc.tables.display import counted

logger = logging.getLogger("plhpc")


@dataclass(frozen=True)
class JobQueue:
    config: QueueConfig
    source: Path
    trial: bool = False
    """Whether this is the doctor's test, in which any fault is an answer."""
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

    @property
    def worker_lifetime(self) -> float:
        return shortest_lifetime(self.config)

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
        self._hosts()

    @contextmanager
    def connect(self, directory: Path | None) -> Iterator[Session]:
        if directory is None:
            raise InputError("Workers on a cluster need a folder that they share. Give out=.")
        self.require_available()
        logs = make_logs_folder(directory)
        launcher, limits = self._launcher(self.scripts(directory))
        if not self.trial:
            logger.info("Asking for %s.", self.description)
        with supervise(
            launcher,
            limits,
            logs=logs,
            access=access_folder(logs),
            hosts=self._hosts(),
            port=self.config.driver.port,
        ) as session:
            yield session
        if not self.trial and (usage := describe_usage(session.usage, self.config)):
            logger.info("%s", usage)
            with suppress(OSError):
                write_bytes(logs / USAGE_FILE, usage.encode())

    def _launcher(self, scripts: Scripts) -> tuple[Launcher, WorkerLimits]:
        config, jobs = self.config, self.config.jobs
        limits = WorkerLimits(jobs.min, jobs.max, config.cores, config.connect_timeout)
        if not config.single_allocation:
            limits = replace(limits, spread=self.trial, forgiving=not self.trial)
            return Queued(scripts, Shell(), patient=not self.trial), limits
        prefixes = config.system.node_prefixes(config.cores)[: jobs.max]
        if (nodes := len(prefixes)) < jobs.max:
            logger.warning("This job has %s, not %d.", counted(nodes, "node"), jobs.max)
        limits = replace(limits, fewest=nodes, most=nodes, room=nodes, forgiving=not self.trial)
        return _on_nodes(scripts, prefixes), limits

    def _hosts(self) -> list[str]:
        """List the addresses on which the driver listens."""
        driver = self.config.driver
        interface = driver.interface or self.config.interface
        try:
            if driver.host:
                return [socket.gethostbyname(driver.host)]
            return [get_ip_interface(interface)] if interface else own_addresses()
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
