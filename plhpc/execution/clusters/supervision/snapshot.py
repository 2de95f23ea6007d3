"""What the supervisor is told of the Dask scheduler."""

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class WorkerView:
    """One connected worker."""

    address: str
    job: str
    tasks: int = 0
    """How many it has in hand."""
    task: Hashable = None
    """The one that it is on."""
    silent: float = 0.0
    """The seconds since its last heartbeat."""
    stalled: float = 0.0
    """The seconds for which it has had tasks and used next to no processor time."""
    reached: bool = False
    """Whether the driver and the other workers have been able to connect to it."""
    unreachable: str = ""
    """Which connection fails, once that is certain."""
    memory: int = 0
    """The most that it has had, in bytes."""


@dataclass(frozen=True)
class Snapshot:
    """The scheduler at one moment."""

    workers: tuple[WorkerView, ...] = ()
    arrived: frozenset[str] = frozenset()
    """The jobs that have ever had a worker connected."""
    waiting: int = 0
    """How many tasks are ready and have no worker."""
    finished: int = 0
    """How many distinct tasks have finished."""
    task_seconds: float = 0.0
    """The time that workers have spent in tasks."""
    longest_task: float = 0.0
    """In seconds."""


@dataclass
class Usage:
    """What the snapshots of a run add up to."""

    held: float = 0.0
    """The core-seconds of jobs that were seen to be running."""
    used: float = 0.0
    """The core-seconds in tasks."""
    elapsed: float = 0.0
    """The seconds during which any job was running."""
    longest_task: float = 0.0
    most_busy: int = 0
    """The most workers that had tasks at one time."""
    peak_memory: int = 0
    """Of one worker, in bytes."""

    def add(self, snapshot: Snapshot, cores_held: int, seconds: float) -> None:
        self.held += cores_held * seconds
        self.elapsed += seconds if cores_held else 0
        self.used, self.longest_task = snapshot.task_seconds, snapshot.longest_task
        self.most_busy = max(self.most_busy, sum(bool(each.tasks) for each in snapshot.workers))
        self.peak_memory = max([self.peak_memory, *(each.memory for each in snapshot.workers)])
