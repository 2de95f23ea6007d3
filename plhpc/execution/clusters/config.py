"""Cluster config files, completed from the user's own Dask jobqueue configuration."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any, Self

import dask.config
from pydantic import BeforeValidator, Field, StrictBool, field_validator, model_validator

from plhpc.data.toml_files import read_toml
from plhpc.errors import InputError
from plhpc.execution.clusters.queues import QUEUES, Queue
from plhpc.execution.clusters.values import Bytes, Count, Directives, Lines, Ports, Walltime, Word
from plhpc.options import Whole
from plhpc.validation import Settings, suggest

_LEAST_WORKER_BYTES = 250_000_000  # about what Python, Dask and the kernels take before any data
_LEAST_DRIVER_BYTES = 500_000_000  # likewise, with the readers and the scheduler

# Our keys, and what dask-jobqueue's configuration calls them.
_DASK_NAMES = {
    "queue": "queue",
    "account": "account",
    "cores": "cores",
    "memory": "memory",
    "walltime": "walltime",
    "interface": "interface",
    "python": "python",
    "setup": "job-script-prologue",
    "directives": "job-extra-directives",
}
_SCHEDULERS_WORDS = {"partition": "queue", "nodes": "jobs", "cpus": "cores", "ncpus": "cores"}
_DASK_DRIVER_NAMES = ("host", "interface", "port")
_RESERVED_OPTIONS = {
    *("scheduler", "name", "job_name", "processes", "nanny", "protocol", "security"),
    *("worker_command", "log_directory", "config_name"),
}


class LocalConfig(Settings):
    scheduler: str
    cores: Count | None = None
    memory: Bytes | None = None


class JobCount(Settings):
    """The number of worker jobs follows the work in hand, between these bounds."""

    min: Annotated[Whole, Field(ge=0)] = 0
    max: Count

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min is {self.min}, which is more than max.")
        return self


def _job_count(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if type(value) is not int or value < 1:
        raise ValueError(f"should be a number from 1 up, or {{ min = 1, max = 8 }}, not {value!r}.")
    return {"min": value, "max": value}


class DriverConfig(Settings):
    """Where the driver listens, and its job under `submit`. Unset keys are as for the workers."""

    queue: Word | None = None
    memory: Bytes = 4 * 2**30
    walltime: Walltime | None = None
    directives: Directives | None = None
    interface: Word | None = None
    host: Word | None = None
    port: Annotated[Whole, Field(ge=0, le=65535)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.memory < _LEAST_DRIVER_BYTES:
            raise ValueError("its memory should be at least 500MB.")
        return self


class QueueConfig(Settings):
    """Cores, memory and walltime are those of one job, which runs a worker on each core."""

    scheduler: str
    queue: Word | None = None
    account: Word | None = None
    cores: Count
    memory: Bytes
    walltime: Walltime = 1800
    jobs: Annotated[JobCount, BeforeValidator(_job_count)] = Field(1, validate_default=True)
    interface: Word | None = None
    worker_ports: Ports | None = None
    python: str = sys.executable
    setup: Lines = ()
    directives: Directives = ()
    single_allocation: StrictBool = False
    connect_timeout: Count = 300
    driver: DriverConfig = Field(default_factory=DriverConfig)
    jobqueue: dict[str, Any] = Field(default_factory=dict)

    @property
    def system(self) -> Queue:
        return QUEUES[self.scheduler]

    @model_validator(mode="before")
    @classmethod
    def _explain_slips(cls, table: dict[str, Any]) -> dict[str, Any]:
        for key, ours in _SCHEDULERS_WORDS.items():
            if key in table:
                raise ValueError(f'unknown key "{key}". Did you mean "{ours}"?')
        driver = table.get("driver")
        for key in driver if isinstance(driver, dict) else ():
            if key in cls.model_fields and key not in DriverConfig.model_fields:
                raise ValueError(f'the key "{key}" belongs at the top, before [driver].')
        return table

    @field_validator("jobqueue")
    @classmethod
    def _check_options(cls, table: dict[str, Any]) -> dict[str, Any]:
        options = {key.replace("-", "_"): value for key, value in table.items()}
        ours = {theirs.replace("-", "_"): key for key, theirs in _DASK_NAMES.items()}
        for key, value in options.items():
            if key in ours:
                raise ValueError(f'give "{key}" as "{ours[key]}", above the first [table].')
            if key in _RESERVED_OPTIONS:
                raise ValueError(f'plhpc sets "{key}" itself. Remove it.')
            for item in value if isinstance(value, list) else [value]:
                if not str(item).isprintable():
                    raise ValueError(f'"{key}" has a line break or a control character.')
        return options

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.memory < self.cores * _LEAST_WORKER_BYTES:
            raise ValueError(
                f"memory is for a whole job, and its {self.cores} cores need at least 250MB each."
            )
        if self.worker_ports and self.worker_ports[1] - self.worker_ports[0] + 1 < self.cores:
            raise ValueError(f"worker_ports needs a port for each of a job's {self.cores} workers.")
        if self.single_allocation and not self.system.watched:
            raise ValueError("single_allocation is for slurm, pbs and torque only.")
        if self.single_allocation and self.jobs.min != self.jobs.max:
            raise ValueError(
                "with single_allocation, jobs is the number of nodes. Give one number."
            )
        for line in (*self.directives, *(self.driver.directives or ())):
            if self.system.watched and not line.startswith("-"):
                raise ValueError(f'the directive {line!r} should be an option, starting with "-".')
            if self.system.reserved and re.match(self.system.reserved, line):
                raise ValueError(
                    f"remove the directive {line!r}: plhpc names, counts and logs its jobs itself."
                )
            if self.system.timed and re.search(self.system.timed, line):
                raise ValueError(
                    f"remove the directive {line!r} and set walltime, by which workers retire."
                )
        return self


def _from_dask(system: Queue) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys that Dask's configuration gives, for the top level and for the driver."""
    section = f"jobqueue.{system.job_class.config_name}"
    found = {key: dask.config.get(f"{section}.{name}", None) for key, name in _DASK_NAMES.items()}
    if system.name == "lsf" and str(found["walltime"]).count(":") == 1:
        found["walltime"] += ":00"
    if isinstance(found["directives"], dict):
        found["directives"] = [f"{key} = {value}" for key, value in found["directives"].items()]
    listening = dask.config.get(f"{section}.scheduler-options", None) or {}
    return (
        {key: value for key, value in found.items() if value},
        {key: listening[key] for key in _DASK_DRIVER_NAMES if listening.get(key)},
    )


def read_config(path: Path) -> LocalConfig | QueueConfig:
    table = read_toml(path)
    name, known = table.get("scheduler"), ["local", *QUEUES]
    if name is None:
        raise InputError(f'{path}: the key "scheduler" is missing. {suggest("", known)}')
    if name not in known:
        raise InputError(f'{path}: unknown scheduler "{name}". {suggest(str(name), known)}')
    if name == "local":
        return LocalConfig.parse(table, str(path))

    inherited, listening = _from_dask(QUEUES[name])
    python = table.get("python")
    if isinstance(python, str) and "/" in python:
        # Not resolved: a virtual environment's Python is a link, and works only by that name.
        table["python"] = str(path.absolute().parent / os.path.expanduser(python))  # noqa: PTH111
    if isinstance(driver := table.get("driver", {}), dict):
        if "interface" in table or driver.keys() & {"host", "interface"}:
            listening = {key: value for key, value in listening.items() if key == "port"}
        table["driver"] = listening | driver
    try:
        return QueueConfig.parse(inherited | table, str(path))
    except InputError as error:
        fault = str(error).removeprefix(str(path))
        for key in inherited.keys() - table.keys():
            if re.match(rf": (remove )?(the )?{key.removesuffix('s')}s?\b", fault):
                origin = f"Its {key} comes from your Dask configuration: set {key} here instead."
                raise InputError(f"{error} {origin}") from None
        raise
