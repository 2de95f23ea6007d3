"""Workers on this machine: one single-threaded process a core, on loopback."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from dask.system import cpu_count
from distributed.system import memory_limit

from plhpc.execution.clusters import worker
from plhpc.execution.clusters.backend import Workers
from plhpc.execution.clusters.logs import make_logs_folder
from plhpc.execution.clusters.network import LOOPBACK
from plhpc.execution.clusters.processes import Processes
from plhpc.execution.clusters.session import supervise
from plhpc.execution.clusters.supervision.staffing import WorkerLimits
from plhpc.tables.display import counted

_CONNECT_SECONDS = 300
_GRACE_SECONDS = 2.0  # a worker that is told to stop would first finish its task, however long
_FIRST_WORKERS = 4  # more start only when there are tasks for them


@dataclass(frozen=True)
class Local:
    """By default, all the cores and memory that CPU affinity and control groups allow."""

    cores: int | None = None
    memory: int | None = None
    remote = False
    worker_lifetime = math.inf

    @property
    def description(self) -> str:
        return f"{counted(self.worker_count, 'worker')} on this machine"

    @property
    def worker_count(self) -> int:
        return self.cores or cpu_count()

    @property
    def worker_memory(self) -> int:
        return (self.memory or memory_limit()) // self.worker_count

    def limited_to_memory(self, task_bytes: int) -> "Local":
        shares = (self.memory or memory_limit()) // task_bytes - 1  # one is the driver's
        return self if self.cores else replace(self, cores=max(1, min(cpu_count(), shares)))

    def job_scripts(self, directory: Path) -> dict[str, str]:
        return {}

    def require_available(self) -> None:
        pass

    @contextmanager
    def connect(self, directory: Path | None) -> Iterator[Workers]:
        with TemporaryDirectory(prefix="plhpc-", ignore_cleanup_errors=True) as scratch:
            logs = make_logs_folder(directory or Path(scratch))
            access = Path(scratch, "access")

            def command(name: str, slot: int) -> list[str]:
                return [
                    *(sys.executable, "-P", "-m", worker.MODULE, str(access)),
                    *(worker.TETHERED, str(os.getpid())),
                    *("--name", name, "--host", LOOPBACK, "--local-directory", scratch),
                    *("--no-nanny", "--nthreads", "1", "--memory-limit", "0"),
                ]

            # Workers import what the driver imports, even from a path that it added as it ran.
            path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
            environment = {**os.environ, **worker.ONE_THREAD, "PYTHONPATH": path}
            most = self.worker_count
            limits = WorkerLimits(min(most, _FIRST_WORKERS), most, 1, _CONNECT_SECONDS)
            launcher = Processes(command, environment, logs, _GRACE_SECONDS)
            with supervise(launcher, limits, logs=logs, access=access, hosts=[LOOPBACK]) as workers:
                yield workers
