"""Keeps the right number of worker jobs alive, and knows when to give up.

dask-jobqueue's own cluster object never looks at the queue. It cannot tell a job that is waiting
from one that died before connecting, and so waits for the dead one for ever.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from plhpc.errors import FitError
from plhpc.execution.clusters.launcher import JobState, Launcher, LaunchError
from plhpc.execution.clusters.logs import BrokenLink, diagnose, log_path, quote_log
from plhpc.execution.clusters.scheduler import SchedulerSnapshot
from plhpc.tables.display import counted

_TRIES_AT_FIRST = 2  # forgives one bad node, yet reports a wrong config quickly
_TRIES_LATER = 6  # a set-up that has worked deserves more patience
_LONGEST_PAUSE = 300
_IDLE_SECONDS = 60
_QUEUE_SILENCE_SECONDS = 1800
_SUCCESSOR_AT = 0.9  # of a job's lifetime, so that its successor queues while it still works
_FRUITLESS_GENERATIONS = 3
_STARTS_AT_ONCE = 10


@dataclass(frozen=True)
class WorkerLimits:
    """How many jobs to keep, how many workers each brings, and how long they have to connect."""

    fewest: int
    most: int
    workers_each: int
    connect_seconds: float

    def jobs_for(self, tasks: int) -> int:
        return min(self.most, max(self.fewest, math.ceil(tasks / self.workers_each)))


@dataclass
class _Job:
    submitted: float
    state: JobState
    started: float | None = None
    last_seen: float = 0.0  # when it started, or last had a worker connected
    last_busy: float = 0.0
    connected: bool = False


class Supervisor:
    """Call `step` every so often. It has no clock or thread of its own."""

    def __init__(
        self, launcher: Launcher, limits: WorkerLimits, logs: Path, retire: Callable[[str], None]
    ) -> None:
        self._launcher, self._limits, self._logs, self._retire = launcher, limits, logs, retire
        self._jobs: dict[str, _Job] = {}
        self._failures: list[BrokenLink] = []  # jobs that brought no worker since one last did
        self._refusals: list[BrokenLink] = []
        self._pause_until = -math.inf
        self._silent_since: float | None = None
        self._finished = 0
        self._fruitless = 0  # jobs that came and went since a task last finished

    def step(self, snapshot: SchedulerSnapshot, now: float) -> str:
        """Start and stop jobs, and return a line on their state. Raises FitError to give up."""
        if snapshot.finished > self._finished:
            self._finished, self._fruitless = snapshot.finished, 0
        self._read_states(snapshot, now)
        for name in list(self._jobs):
            self._review(name, snapshot, now)

        tries = _TRIES_LATER if snapshot.arrived else _TRIES_AT_FIRST
        if len(self._failures) < tries or snapshot.workers:
            self._staff(snapshot, now)
        elif all(job.started is None for job in self._jobs.values()):
            raise self._failures[-1]
        if len(self._refusals) >= tries and not self._jobs:
            raise self._refusals[-1]
        return self._describe(snapshot, now)

    def stop(self) -> None:
        self._launcher.stop(list(self._jobs))
        self._jobs.clear()

    def _read_states(self, snapshot: SchedulerSnapshot, now: float) -> None:
        try:
            states = self._launcher.states()
        except LaunchError as error:
            if self._silent_since is None:
                self._silent_since = now
            if now - self._silent_since > _QUEUE_SILENCE_SECONDS and not snapshot.workers:
                raise BrokenLink("submission", f"The queue does not answer. {error}") from None
            return
        self._silent_since = None
        for name, job in self._jobs.items():
            job.state = states.get(name, JobState("ending"))

    def _review(self, name: str, snapshot: SchedulerSnapshot, now: float) -> None:
        job = self._jobs[name]
        if name in snapshot.arrived and not job.connected:
            job.connected = True
            self._failures.clear()
        if snapshot.workers[name] or job.state.phase == "running":
            if job.started is None:
                job.started = job.last_seen = job.last_busy = now
            if snapshot.tasks[name]:
                job.last_busy = now
            if snapshot.workers[name]:
                job.last_seen = now
            elif now - job.last_seen > (limit := self._limits.connect_seconds):
                self._lose(name, f"Job {name} ran for {limit:g} s without connecting", now)
        elif job.state.phase == "queued":
            job.started = None  # it may have been pre-empted and put back
        elif job.state.phase == "stuck":
            self._drop(name)
            evidence = f"The queue will never start job {name}: {job.state.reason}."
            self._note(self._failures, BrokenLink("submission", evidence), now)
        else:
            self._lose(name, f"Job {name} ended before it connected", now)

    def _lose(self, name: str, what_happened: str, now: float) -> None:
        log = log_path(self._logs, name)
        if not self._jobs[name].connected:
            self._note(self._failures, diagnose(log, what_happened), now)
            self._drop(name)
            return
        self._drop(name)
        self._failures.clear()
        self._fruitless += 1
        if self._fruitless > _FRUITLESS_GENERATIONS * (self._limits.most + 1):
            raise FitError(
                f"{self._fruitless} worker jobs came and went, and no task finished. A task may "
                f"need more walltime or memory than a job has. {quote_log(log)}"
            )

    def _note(self, faults: list[BrokenLink], fault: BrokenLink, now: float) -> None:
        faults.append(fault)
        self._pause_until = now + min(2 ** (len(faults) - 1), _LONGEST_PAUSE)

    def _drop(self, name: str) -> None:
        self._launcher.stop([name])
        del self._jobs[name]

    def _staff(self, snapshot: SchedulerSnapshot, now: float) -> None:
        wanted = self._limits.jobs_for(snapshot.waiting + snapshot.tasks.total())
        staying = [
            name
            for name, job in self._jobs.items()
            if job.started is None
            or now - job.started < _SUCCESSOR_AT * self._launcher.lifetime(name)
        ]
        surplus = len(staying) - wanted
        if surplus > 0:
            self._shed(staying, snapshot, now)
        elif now >= self._pause_until:
            try:
                for _ in range(min(-surplus, _STARTS_AT_ONCE)):
                    self._jobs[self._launcher.start()] = _Job(now, JobState("queued"))
                    self._refusals.clear()
            except LaunchError as error:
                self._note(self._refusals, BrokenLink("submission", str(error)), now)

    def _shed(self, names: list[str], snapshot: SchedulerSnapshot, now: float) -> None:
        """Give up the newest idle job. A lull between two stages is not worth a place in line."""
        for name in reversed(names):
            job = self._jobs[name]
            if now - max(job.submitted, job.last_busy) > _IDLE_SECONDS:
                if snapshot.workers[name]:
                    if len(snapshot.workers) == 1:
                        continue  # the results that it holds would have nowhere to go
                    self._retire(name)
                self._drop(name)
                return

    def _describe(self, snapshot: SchedulerSnapshot, now: float) -> str:
        absent = [job for name, job in self._jobs.items() if not snapshot.workers[name]]
        # A job started in this very step has not been looked up, and may be in no queue.
        queued = [job for job in absent if job.started is None and job.submitted < now]
        parts = [counted(snapshot.workers.total(), "worker")]
        if busy := sum(
            min(tasks, snapshot.workers[name]) for name, tasks in snapshot.tasks.items()
        ):
            parts.append(f"{counted(busy, 'task')} running")
        if starting := len(absent) - len(queued):
            parts.append(f"{counted(starting, 'job')} starting")
        if queued:
            wait = timedelta(seconds=int(now - min(job.submitted for job in queued)))
            reasons = Counter(job.state.reason for job in queued if job.state.reason)
            why = "".join(f" ({reason})" for reason, _ in reasons.most_common(1))
            parts.append(f"{counted(len(queued), 'job')} waiting in the queue for {wait}{why}")
        if self._failures:
            parts.append(f"{counted(len(self._failures), 'job')} failed to connect")
        if self._refusals:
            parts.append("the queue refuses more jobs")
        if self._silent_since is not None:
            parts.append("the queue does not answer")
        return ", ".join(parts)
