"""Keeps the right number of worker jobs alive, and knows when to give up.

dask-jobqueue's own cluster object never looks at the queue. It cannot tell a job that is waiting
from one that died before connecting, and so waits for the dead one for ever.
"""

import logging
from collections import Counter
from collections.abc import Collection, Hashable
from pathlib import Path
from typing import Protocol

from plhpc.errors import FitError
from plhpc.execution.clusters.launcher import Launcher, Report
from plhpc.execution.clusters.logs import BrokenLink, diagnose, host_in, log_path, quote_log
from plhpc.execution.clusters.supervision.failures import Failures
from plhpc.execution.clusters.supervision.jobs import (
    SILENT_SECONDS,
    STALLED_SECONDS,
    WatchedJob,
    describe_jobs,
)
from plhpc.execution.clusters.supervision.snapshot import Snapshot, Usage
from plhpc.execution.clusters.supervision.staffing import WorkerLimits, idle_job, is_staying
from plhpc.tables.display import counted

_RETIRE_SECONDS = 30
_FRUITLESS_GENERATIONS = 3


class Roster(Protocol):
    """How workers are taken off the scheduler. Neither method waits on a worker."""

    def evict(self, addresses: Collection[str]) -> None:
        """Forget them now, and compute their tasks and results elsewhere."""

    def retire(self, addresses: Collection[str]) -> None:
        """Move their results elsewhere, and then close them."""


class Supervisor:
    """Call `step` every so often. It has no clock or thread of its own, and never waits."""

    def __init__(self, launcher: Launcher, roster: Roster, limits: WorkerLimits, logs: Path):
        self._launcher, self._roster, self._limits, self._logs = launcher, roster, limits, logs
        self._jobs: dict[str, WatchedJob] = {}
        self._failures = Failures(limits.most)
        self._moves: Counter[Hashable] = Counter()  # how often each task was taken from a worker
        self._finished = 0
        self._fruitless = 0  # jobs that came and went since a task last finished
        self._work_has_come = self._warned = False
        self._last_step: float | None = None
        self.usage = Usage()

    def step(self, snapshot: Snapshot, now: float) -> str:
        """Start and stop jobs, and return a line on their state. Raises FitError to give up."""
        report = self._launcher.report()
        self._take_in(snapshot, report, now)
        for name in list(self._jobs):
            self._review(name, now)
        self._move_stragglers(now)

        failures, working = self._failures, any(job.answering for job in self._jobs.values())
        if failures.last and not self._limits.forgiving:
            raise failures.last
        if failures.last and failures.exhausted(now) and not working:
            hopes = [job for job in self._jobs.values() if job.state.phase != "unsent"]
            if failures.conclusive:
                hopes = [job for job in hopes if job.started is not None]
            if not hopes:
                raise failures.verdict()
        else:
            self._staff(snapshot, now)
        if report.hopeless and not working:
            raise BrokenLink("submission", report.trouble[0].upper() + report.trouble[1:] + ".")
        return self._describe(report, now)

    def account(self, snapshot: Snapshot, now: float) -> None:
        """Bring `usage` up to date."""
        running = sum(job.started is not None for job in self._jobs.values())
        seconds = 0.0 if self._last_step is None else now - self._last_step
        self.usage.add(snapshot, running * self._limits.workers_each, seconds)
        self._last_step = now

    def _take_in(self, snapshot: Snapshot, report: Report, now: float) -> None:
        if snapshot.finished > self._finished:
            self._finished, self._fruitless = snapshot.finished, 0
        for name, job in self._jobs.items():
            job.state, job.workers, job.arrived = report.states[name], [], name in snapshot.arrived
        for worker in snapshot.workers:
            if worker.job in self._jobs:
                self._jobs[worker.job].workers.append(worker)
        # A job that we gave up, or never knew of, is about to be cancelled.
        if strangers := [each.address for each in snapshot.workers if each.job not in self._jobs]:
            self._roster.evict(strangers)
        self.account(snapshot, now)

    def _review(self, name: str, now: float) -> None:
        job = self._jobs[name]
        phase, limit = job.state.phase, self._limits.connect_seconds
        if not job.reached and any(worker.reached for worker in job.workers):
            job.reached = True
            self._failures.clear()
        if job.started is None and (job.workers or phase in ("running", "suspended", "ending")):
            job.started = job.last_heard = job.last_busy = now
        if any(worker.tasks for worker in job.workers):
            job.last_busy = now

        if job.retiring is not None:
            if not job.workers or now - job.retiring > _RETIRE_SECONDS:
                self._drop(name)
        elif blocked := next((each.unreachable for each in job.workers if each.unreachable), ""):
            self._fail(name, BrokenLink("network", f"Job {name} connected, but {blocked}."), now)
        elif job.answering:
            job.last_heard = now
        elif phase == "stuck":
            evidence = f"Job {name} will never start: {job.state.reason}."
            self._fail(name, BrokenLink("submission", evidence), now)
        elif phase == "ended":
            how = f" ({job.state.reason})" if job.state.reason else ""
            self._lose(name, f"Job {name} ended{how} before it connected", now)
        elif phase in ("unsent", "queued") and not job.workers:
            job.started = None  # it may have been pre-empted and put back
        elif now - job.last_heard > limit:
            if phase == "suspended" and not job.arrived:
                self._drop(name)
            else:
                self._lose(name, f"Job {name} ran for {limit:g} s without connecting", now)

    def _move_stragglers(self, now: float) -> None:
        """Take tasks from workers that are silent or stalled, if others could do them.

        A long task keeps its processor busy, and is left alone. In case the task is at fault
        after all, each move doubles the time that it is given.
        """
        answering = [worker for job in self._jobs.values() for worker in job.answering]
        spare = {worker.job for worker in answering if not worker.tasks}
        for name, job in list(self._jobs.items()):
            stragglers = []
            for worker in job.workers:
                patience = 2 ** self._moves[worker.task]
                silent = worker.silent >= SILENT_SECONDS * patience and answering
                if silent or (worker.stalled >= STALLED_SECONDS * patience and spare - {name}):
                    stragglers.append(worker)
            self._moves.update(worker.task for worker in stragglers if worker.task is not None)
            if stragglers and len(stragglers) == len(job.workers):
                self._lose(name, f"Job {name} stopped answering", now)
            elif stragglers:
                self._roster.evict([worker.address for worker in stragglers])

    def _lose(self, name: str, what_happened: str, now: float) -> None:
        log = log_path(self._logs, name)
        if not self._jobs[name].arrived:
            host = self._jobs[name].state.host
            self._fail(name, diagnose(log, what_happened + (f", on {host}" if host else "")), now)
            return
        if self._jobs[name].reached:
            self._failures.clear()
        self._drop(name)
        self._fruitless += 1
        if self._fruitless > _FRUITLESS_GENERATIONS * (self._limits.most + 1):
            raise FitError(
                f"{self._fruitless} worker jobs came and went, and no task finished. A task may "
                "need more walltime or memory than a job has, or be waiting on a file system that "
                f"hangs. {quote_log(log)}"
            )

    def _fail(self, name: str, fault: BrokenLink, now: float) -> None:
        job = self._jobs[name]
        host = job.state.host or host_in(log_path(self._logs, name))
        self._failures.note(fault, "" if fault.link == "submission" else host, job.asked_for, now)
        self._drop(name)
        goes_on = any(other.reached for other in self._jobs.values()) and self._limits.forgiving
        if goes_on and not self._warned:
            self._warned = True
            message = "The run goes on without a job whose broken link is the %s. %s"
            logging.getLogger("plhpc").warning(message, fault.link, fault.evidence)

    def _drop(self, name: str) -> None:
        if workers := self._jobs.pop(name).workers:
            self._roster.evict([worker.address for worker in workers])
        self._launcher.stop(name)

    def _staff(self, snapshot: Snapshot, now: float) -> None:
        tasks = snapshot.waiting + sum(worker.tasks for worker in snapshot.workers)
        self._work_has_come |= bool(tasks or snapshot.finished)
        # One job takes its place in the queue while the driver is still reading the data.
        wanted = self._limits.jobs_for(tasks if self._work_has_come else 1)
        stalled = any(worker.stalled >= STALLED_SECONDS for worker in snapshot.workers)
        if stalled and not snapshot.waiting:  # its task needs somewhere else to go
            wanted += 1
        kept = {
            name: job
            for name, job in self._jobs.items()
            if is_staying(job, self._launcher.lifetime(name), now)
        }
        if len(kept) > wanted:
            if name := idle_job(kept, now):
                self._release(name, now)
        elif now >= self._failures.pause_until:
            avoid = self._failures.hosts_to_avoid(now)
            if self._limits.spread:
                avoid = {job.state.host for job in self._jobs.values()}
            for _ in range(self._limits.openings(wanted - len(kept), self._jobs.values())):
                self._jobs[self._launcher.start(avoid)] = WatchedJob(now)

    def _release(self, name: str, now: float) -> None:
        if workers := self._jobs[name].workers:
            self._jobs[name].retiring = now
            self._roster.retire([worker.address for worker in workers])
        else:
            self._drop(name)

    def _describe(self, report: Report, now: float) -> str:
        parts = [describe_jobs(self._jobs.values(), now)]
        if fault := self._failures.last:
            parts.append(f"{counted(self._failures.jobs, 'job')} failed ({fault.link})")
        return ", ".join(filter(None, [*parts, report.trouble]))
