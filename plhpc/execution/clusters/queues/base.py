"""What plhpc needs of a batch system, beyond the job scripts that dask-jobqueue writes."""

import os
import re
import shlex
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask_jobqueue.core import Job

from plhpc.execution.clusters.launcher import JobState, LaunchError
from plhpc.execution.clusters.values import as_clock

_COMMAND_SECONDS = 120


@dataclass(frozen=True)
class JobRequest:
    """What one job asks for. Cores and memory (bytes) are per node; walltime is in seconds."""

    name: str
    queue: str | None
    account: str | None
    cores: int
    memory: int
    walltime: int
    directives: tuple[str, ...]
    nodes: int = 1


@dataclass(frozen=True)
class Listing:
    """A job as the queue shows it."""

    label: str
    state: JobState


def run_command(
    command: Sequence[str], cwd: Path | None = None
) -> subprocess.CompletedProcess[str]:
    """Run one of the queue's programs, out of reach of Ctrl-C."""
    # A driver's own allocation must not leak into the jobs that it submits, nor the user's
    # display filters into what we are told of them.
    inherited = re.compile(r"SLURM_(?!CONF|CLUSTERS|JWT)|SQUEUE_|SCANCEL_")
    try:
        return subprocess.run(
            command,
            cwd=cwd,
            env={name: value for name, value in os.environ.items() if not inherited.match(name)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise LaunchError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s.") from None
    except OSError as error:
        raise LaunchError(f"{command[0]} could not be run: {error.strerror}.") from None


def complaint(done: subprocess.CompletedProcess[str]) -> LaunchError:
    return LaunchError(f"{done.args[0]} said: {(done.stderr + done.stdout).strip() or 'nothing'}")


class Queue(ABC):
    name: str
    job_class: type[Job]
    watched = True  # whether `listings` can tell what is in the queue
    reserved = ""  # a pattern for the directives that would hide jobs or their logs from us
    timed = ""  # and one for those that would override the walltime

    @property
    def submit_program(self) -> str:
        return shlex.split(self.job_class.submit_command)[0]

    def options(self, request: JobRequest) -> dict[str, Any]:
        """The arguments that make `job_class` ask for this."""
        return {
            "queue": request.queue,
            "account": request.account,
            "walltime": as_clock(request.walltime),
            "job_extra_directives": list(request.directives),
        }

    def submit(self, job: Job, script: Path) -> str:
        """Queue a script and return its id. The queue's own messages land beside the script."""
        done = run_command([*shlex.split(job.submit_command), script.name], cwd=script.parent)
        # Sites print notices above the id, and those may hold numbers too.
        ids = re.findall(
            r"(?m)^(?:Submitted batch job )?(\d+)(?:[.;]\S+| on cluster.*)?$", done.stdout
        )
        if done.returncode or not ids:
            raise complaint(done)
        return ids[-1]

    def objection(self, script: Path) -> str | None:
        """Why the queue would refuse a script, where it can tell without queueing it."""
        return None

    def cancel(self, ids: Collection[str]) -> None:
        """The exit status is not read, since it reports jobs that had just ended by themselves."""
        if ids:
            run_command([*shlex.split(self.job_class.cancel_command), *ids])

    @abstractmethod
    def listings(self, ids: Collection[str]) -> dict[str, Listing]:
        """Those of these jobs that are still in the queue. Raises LaunchError if it won't say."""

    @abstractmethod
    def node_prefixes(self, cores: int) -> list[list[str]]:
        """For each node of the job that we are inside, the words that run a command there."""
