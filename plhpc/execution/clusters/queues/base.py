"""What plhpc needs of a batch system, beyond the job scripts that dask-jobqueue writes."""

import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plhpc.execution.clusters.launcher import JobState, LaunchError, NoAnswer
from plhpc.execution.clusters.queues.job_classes import Job
from plhpc.execution.clusters.queues.refusals import refusal
from plhpc.execution.clusters.queues.shell import Reply, Shell, complaint
from plhpc.execution.clusters.values import as_clock

SUBMIT_SECONDS = 30
"""A submission is cut short after this, and the queue is then searched for its job."""

_ALREADY_GONE = re.compile(
    r"Invalid job id|already complet|Unknown Job|has finished|state of job|does not exist"
)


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
    may_be_stuck: bool = False
    """Whether the reason for its wait is fatal only if `Queue.objection` agrees."""


def job_number(job_id: str) -> str:
    """Drop the server from an id, since PBS spells it in more than one way."""
    return re.split(r"\D", job_id, maxsplit=1)[0]


class Queue(ABC):
    name: str
    job_class: type[Job]
    watched = True  # whether `listings` can tell what is in the queue
    lag = 0  # the seconds for which a new job may be missing from `listings`
    reserved = ""  # a pattern for the directives that would hide jobs or their logs from us
    timed = ""  # and one for those that would override the walltime

    @property
    def submit_program(self) -> str:
        return shlex.split(self.job_class.submit_command)[0]

    def options(self, request: JobRequest) -> dict[str, Any]:
        """Give the arguments that make `job_class` ask for this."""
        return {
            "queue": request.queue,
            "account": request.account,
            "walltime": as_clock(request.walltime),
            "job_extra_directives": list(request.directives),
        }

    def submit(self, shell: Shell, job: Job, script: Path, avoid: Collection[str] = ()) -> str:
        """Queue a script and return its id. The queue's own messages land beside the script."""
        reply = self._send(shell, job, script, avoid)
        # Sites print notices above the id, and those may hold numbers too. What follows a dot is
        # the server, without which PBS would look for the job on its default one.
        ids = re.findall(
            r"(?m)^(?:Submitted batch job )?(\d+(?:\.\S+)?)(?:;\S+| on cluster.*)?$", reply.stdout
        )
        if reply.returncode:
            raise refusal(complaint(reply))
        if not ids:
            raise NoAnswer(f"No job id came back. {complaint(reply)}")
        return ids[-1]

    def _send(self, shell: Shell, job: Job, script: Path, avoid: Collection[str]) -> Reply:
        command = [*shlex.split(job.submit_command), script.name]
        return shell.run(command, cwd=script.parent, limit=SUBMIT_SECONDS)

    def objection(self, shell: Shell, script: Path, reason: str = "") -> LaunchError | None:
        """Say why the queue would never run a script, where it can tell without queueing it.

        `reason` is what the queue gives for the wait of a job that has this script.
        """
        return None

    def cancel_command(self, ids: Collection[str]) -> list[str]:
        return [*shlex.split(self.job_class.cancel_command), *ids]

    def cancel(self, shell: Shell, ids: Collection[str]) -> None:
        """Tell the queue to end these jobs. That some had ended by themselves is no error."""
        reply = shell.run(self.cancel_command(ids))
        lines = (reply.stderr + reply.stdout).splitlines()
        unexplained = [line for line in lines if line.strip() and not _ALREADY_GONE.search(line)]
        # scancel can report an error and still exit with 0.
        if (reply.returncode and (unexplained or not lines)) or "error" in "".join(unexplained):
            raise LaunchError(complaint(reply))

    @abstractmethod
    def listings(
        self, shell: Shell, label: str, ids: Collection[str], owner: str = ""
    ) -> dict[str, Listing]:
        """Look up these jobs, which `owner` (by default, this user) submitted under `label`.

        Jobs that the queue does not know are left out, and others of that label may be added.
        Raises LaunchError if the queue will not say.
        """

    @abstractmethod
    def search(self, shell: Shell, label: str, queue: str | None = None) -> list[str]:
        """Find the ids of this user's unfinished jobs of that label."""

    @abstractmethod
    def node_prefixes(self, cores: int) -> list[list[str]]:
        """For each node of the job that we are inside, give the words that run a command there."""
