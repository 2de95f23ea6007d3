"""Job scripts. dask-jobqueue writes the directives; every path here is quoted for the shell."""

import hashlib
import os
import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.config

from plhpc.errors import InputError
from plhpc.execution.clusters import worker
from plhpc.execution.clusters.config import QueueConfig
from plhpc.execution.clusters.logs import ENDED, STARTED, access_folder, log_path
from plhpc.execution.clusters.queues import JobRequest
from plhpc.execution.clusters.queues.job_classes import Job

_RETIREMENT = (0.8, 0.9)  # workers retire between these fractions of their walltime
_GOLDEN_RATIO = 0.6180339887  # whose multiples, modulo 1, stay evenly spread however many are taken
_RESOURCE_OVERRIDES = ("resource_spec", "job_cpu", "job_mem")


def quote(word: str | Path) -> str:
    if not str(word).isprintable():
        raise InputError(f"{str(word)!r} has a control character, so cannot go in a job script.")
    return shlex.quote(str(word))


def shortest_lifetime(config: QueueConfig) -> float:
    """Give the seconds after which the first workers retire, or their allocation ends."""
    if config.single_allocation:
        return config.driver.walltime or config.walltime
    return _RETIREMENT[0] * config.walltime


@dataclass(frozen=True)
class Scripts:
    """The scripts of one run. `source` is the config file, in whose folder they start."""

    config: QueueConfig
    source: Path
    logs: Path

    @property
    def label(self) -> str:
        """What the queue calls this run's jobs, within the 15 characters that old PBS allows."""
        return f"plhpc-{hashlib.sha256(os.fsencode(self.logs)).hexdigest()[:8]}"

    def lifetime(self, name: str) -> int:
        """The seconds for which the workers of this job work. No two jobs retire together."""
        earliest, latest = _RETIREMENT
        offset = int(name.rpartition("-")[2]) * _GOLDEN_RATIO % 1
        return round(self.config.walltime * (earliest + (latest - earliest) * offset))

    def worker_job(self, name: str) -> Job:
        """A job of workers, to be queued."""
        config = self.config
        request = JobRequest(
            name,
            config.queue,
            config.account,
            config.cores,
            config.memory,
            config.walltime,
            config.directives,
        )
        options = config.system.options(request)
        overrides = {key: self._option(key) for key in _RESOURCE_OVERRIDES}
        options |= {key: value for key, value in overrides.items() if value}
        # Dask's own limit covers a worker's imports, and would undercut ours.
        options |= {"death_timeout": config.connect_timeout} | config.jobqueue
        arguments = ["--nworkers", str(config.cores), *(self._option("worker_extra_args") or ())]
        if config.worker_ports:
            arguments += ["--worker-port", ":".join(map(str, config.worker_ports))]
        if not config.single_allocation:
            arguments += ["--lifetime", f"{self.lifetime(name)}s", "--lifetime-stagger", "0s"]
        return self._job(request, options | {"worker_extra_args": arguments})

    def node_script(self, name: str) -> str:
        """The same workers, to be started on a node of the driver's own allocation."""
        job = self.worker_job(name)
        job.job_header = ""
        return job.job_script()

    def driver_job(self, name: str, arguments: list[str], checks: list[str]) -> tuple[Job, str]:
        """The job and script that run `python -m ARGUMENTS`, after the shell lines `checks`."""
        config, driver = self.config, self.config.driver
        request = JobRequest(
            name,
            driver.queue or config.queue,
            config.account,
            1,
            driver.memory,
            driver.walltime or config.walltime,
            config.directives if driver.directives is None else driver.directives,
        )
        if config.single_allocation:
            memory = config.memory + driver.memory
            request = replace(request, cores=config.cores, memory=memory, nodes=config.jobs.max)
        options = config.system.options(request)
        if config.scheduler == "slurm":  # or else the sizes in Dask's configuration would apply
            options |= {"job_cpu": request.cores, "job_mem": f"{-(-request.memory // 2**20)}M"}
        for key in ("shebang", "job_directives_skip"):
            options[key] = self._option(key)
        job = self._job(request, options)
        command = " ".join(map(quote, [config.python, "-m", *arguments]))
        lines = [
            f"{job.shebang}\n\n{job.job_header}",
            *self._prologue(name),
            *checks,
            f"exec {command}",
        ]
        return job, "\n".join(lines) + "\n"

    def _option(self, key: str) -> Any:
        section = f"jobqueue.{self.config.system.job_class.config_name}"
        return self.config.jobqueue.get(key, dask.config.get(f"{section}.{key}", None))

    def _prologue(self, name: str) -> list[str]:
        # PBS hands over a job's output only when it ends, which is too late to be of use.
        return [
            f"exec >>{quote(log_path(self.logs, name))} 2>&1 || exit",
            f'echo "{STARTED} on $(hostname)"',
            f"trap 'echo {ENDED}' EXIT",
            f"cd {quote(self.source.parent)}",
            *self.config.setup,
            "export PYTHONSAFEPATH=1",
        ]

    def _job(self, request: JobRequest, options: dict[str, Any]) -> Job:
        config = self.config
        try:
            # Dask's own log directory would be made even in a dry run, and never be used.
            with dask.config.set(
                {f"jobqueue.{config.system.job_class.config_name}.log-directory": None}
            ):
                return config.system.job_class(
                    quote(access_folder(self.logs)),
                    name=request.name,
                    job_name=self.label,
                    cores=request.cores,
                    processes=request.cores,
                    memory=request.memory,
                    interface=config.interface,
                    python=quote(config.python),
                    worker_command=worker.MODULE,
                    job_script_prologue=self._prologue(request.name),
                    **options,
                )
        except InputError:
            raise
        except (TypeError, ValueError, OSError) as error:
            raise InputError(
                f"{self.source}: dask-jobqueue cannot make a {config.scheduler} job of this, or "
                f"of its [jobqueue] table: {error}"
            ) from None
