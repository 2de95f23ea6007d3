"""What the supervisor remembers of each job, and the line that sums them up."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import timedelta

from plhpc.execution.clusters.launcher import JobState
from plhpc.execution.clusters.supervision.snapshot import WorkerView
from plhpc.tables.display import counted

SILENT_SECONDS = 45  # more than Slurm's default time slice, for which a job may be paused
STALLED_SECONDS = 120  # more than a worker waits for another to compile


@dataclass
class WatchedJob:
    """One job as the supervisor knows it. Times are on the clock that it is given."""

    asked_for: float
    state: JobState = JobState("unsent")  # noqa: RUF009  (it is frozen)
    workers: list[WorkerView] = field(default_factory=list)
    started: float | None = None
    last_heard: float = 0.0  # when it started, or last had a worker that answered
    last_busy: float = 0.0
    retiring: float | None = None
    arrived: bool = False
    reached: bool = False

    @property
    def answering(self) -> list[WorkerView]:
        return [worker for worker in self.workers if worker.silent < SILENT_SECONDS]


def describe_jobs(jobs: Collection[WatchedJob], now: float) -> str:
    """Count the workers that answer, and say what every other job is waiting for."""
    answering = [worker for job in jobs for worker in job.answering]
    absent = [job for job in jobs if not job.answering and job.retiring is None]
    suspended = sum(job.state.phase == "suspended" for job in absent)
    absent = [job for job in absent if job.state.phase != "suspended"]
    queued = [job for job in absent if job.started is None and job.state.phase != "unsent"]
    started = [job for job in absent if job.started is not None and not job.workers]
    counts = [
        (sum(bool(worker.tasks) for worker in answering), "task", "running"),
        (sum(each.stalled >= STALLED_SECONDS for each in answering), "task", "stalled"),
        (sum(len(job.workers) for job in jobs) - len(answering), "worker", "not answering"),
        (suspended, "job", "suspended"),
        (sum(not job.arrived for job in started), "job", "starting"),
        (sum(job.arrived for job in started), "job", "ending"),
        (sum(job.state.phase == "unsent" for job in absent), "job", "to submit"),
    ]
    parts = [counted(len(answering), "worker")]
    parts += [f"{counted(number, noun)} {state}" for number, noun, state in counts if number]
    if queued:
        wait = timedelta(seconds=int(now - min(job.asked_for for job in queued)))
        reasons = Counter(job.state.reason for job in queued if job.state.reason)
        why = "".join(f" ({reason})" for reason, _ in reasons.most_common(1))
        parts.append(f"{counted(len(queued), 'job')} waiting in the queue for {wait}{why}")
    return ", ".join(parts)
