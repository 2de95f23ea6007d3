"""How many jobs a run should have, and which of them it can do without."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from plhpc.execution.clusters.supervision.jobs import WatchedJob

_IDLE_SECONDS = 60
_SUCCESSOR_AT = 0.9  # of a job's lifetime, so that its successor queues while it still works
_STARTS_AT_ONCE = 10
_FILES_A_WORKER, _FILES_OF_THE_DRIVER = 4, 100  # a worker takes about three, and a probe one


@dataclass(frozen=True)
class WorkerLimits:
    """How many jobs to keep, how many workers each brings, and how long they have to connect."""

    fewest: int
    most: int
    workers_each: int
    connect_seconds: float
    room: float = math.inf
    """How many jobs there may be, with those that are about to be replaced."""
    spread: bool = False
    """Whether to put each job on another node."""
    forgiving: bool = True
    """Whether a job that fails to connect is tried again."""

    def jobs_for(self, tasks: int) -> int:
        return min(self.most, max(self.fewest, math.ceil(tasks / self.workers_each)))

    def within_descriptors(self, descriptors: float) -> "WorkerLimits":
        """Give the same, with no more jobs than a driver with that many open files can serve."""
        if math.isinf(descriptors):
            return self
        workers = int(descriptors - _FILES_OF_THE_DRIVER) // _FILES_A_WORKER
        room = max(2, workers // self.workers_each)
        most = min(self.most, room - 1)  # which leaves a place for a successor
        return replace(self, fewest=min(self.fewest, most), most=most, room=min(self.room, room))

    def openings(self, lacking: int, jobs: Collection[WatchedJob]) -> int:
        """Say how many jobs to start now, beside those that there are."""
        number = int(min(lacking, self.room - len(jobs), _STARTS_AT_ONCE))
        if self.spread:  # the next job can avoid the others' nodes only once they are known
            return min(number, 1) if all(job.state.host for job in jobs) else 0
        return number


def is_staying(job: WatchedJob, lifetime: float, now: float) -> bool:
    """Whether a job can be counted on, and so needs no successor yet."""
    if job.started is None:
        return True
    young = now - job.started < _SUCCESSOR_AT * lifetime
    frozen = job.workers and not job.answering
    return young and not frozen and job.retiring is None


def idle_job(jobs: Mapping[str, WatchedJob], now: float) -> str | None:
    """Name the newest job to give up. A lull between two stages is not worth a place in line."""
    holders = sum(bool(job.workers) for job in jobs.values())
    for name, job in reversed(list(jobs.items())):
        lull = now - max(job.asked_for, job.last_busy)
        idle = job.state.phase == "unsent" or lull > _IDLE_SECONDS
        if idle and (not job.workers or holders > 1):  # its results need somewhere to go
            return name
    return None
