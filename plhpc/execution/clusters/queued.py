"""Jobs that wait their turn in a batch queue."""

import logging
import time
from collections.abc import Collection
from dataclasses import dataclass, field

from dask_jobqueue.core import Job

from plhpc.execution.clusters.job_log import LoggedJob, record
from plhpc.execution.clusters.launcher import JobState, LaunchError
from plhpc.execution.clusters.logs import ENDED, log_path, next_job, read_end
from plhpc.execution.clusters.scripts import Scripts

# The queue serves everyone on the cluster: the longer nothing has changed, the less we ask it.
_POLL_SECONDS = (1.0, 30.0)
_POLL_FRACTION = 0.2


def enqueue(scripts: Scripts, name: str, job: Job, script: str) -> LoggedJob:
    """Keep a script in the logs folder, queue it, and enter it in the ledger."""
    system, path = scripts.config.system, scripts.logs / f"{name}.sh"
    try:
        path.write_text(script, encoding="utf-8")
        entry = LoggedJob(name, system.name, system.submit(job, path), scripts.label)
        try:
            record(scripts.logs, entry)
        except OSError:
            system.cancel([entry.id])
            raise
    except OSError as error:
        raise LaunchError(f"Cannot write in {scripts.logs}: {error.strerror}.") from None
    return entry


@dataclass
class Queued:
    """A launcher."""

    scripts: Scripts
    _ids: dict[str, str] = field(default_factory=dict)
    _states: dict[str, JobState] = field(default_factory=dict)
    _fault: LaunchError | None = None
    _changed: float = 0.0
    _polled: float = 0.0

    def start(self) -> str:
        name = next_job(self.scripts.logs, "worker")
        job = self.scripts.worker_job(name)
        self._ids[name] = enqueue(self.scripts, name, job, job.job_script()).id
        self._states[name] = JobState("queued")
        self._changed = time.monotonic()
        return name

    def states(self) -> dict[str, JobState]:
        now, (shortest, longest) = time.monotonic(), _POLL_SECONDS
        if now - self._polled >= min(
            max(shortest, _POLL_FRACTION * (now - self._changed)), longest
        ):
            self._polled = now
            try:
                states, self._fault = self._poll(), None
            except LaunchError as error:
                self._fault = error
            else:
                if states != self._states:
                    self._states, self._changed = states, now
        if self._fault is not None:
            raise self._fault
        return self._states

    def stop(self, names: Collection[str]) -> None:
        ids = [self._ids.pop(name) for name in names]
        try:
            self.scripts.config.system.cancel(ids)
        except LaunchError as error:
            logging.getLogger("plhpc").warning("Cancel jobs %s yourself. %s", " ".join(ids), error)

    def lifetime(self, name: str) -> float:
        return self.scripts.lifetime(name)

    def _poll(self) -> dict[str, JobState]:
        system = self.scripts.config.system
        if not system.watched:
            return {name: self._state_by_log(name) for name in self._ids}
        listings = system.listings(self._ids.values())
        return {name: listings[key].state for name, key in self._ids.items() if key in listings}

    def _state_by_log(self, name: str) -> JobState:
        if not (text := read_end(log_path(self.scripts.logs, name))):
            return JobState("queued")
        return JobState("ending" if ENDED in text else "running")
