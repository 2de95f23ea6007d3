"""The list of every job queued for a run, which outlives the driver that queued them."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from plhpc.execution.clusters.launcher import JobState
from plhpc.execution.clusters.queues import QUEUES
from plhpc.store.files import is_copy, set_mode

_FILE = "jobs.jsonl"


@dataclass(frozen=True)
class LoggedJob:
    name: str  # ours: "worker-3", "driver-1"
    scheduler: str
    id: str
    label: str  # the job's name in the queue

    @property
    def is_driver(self) -> bool:
        return self.name.startswith("driver")


def record(logs: Path, entry: LoggedJob) -> None:
    # The newline comes first, so that a line cut short by a crash does not spoil the next.
    with (logs / _FILE).open("a", encoding="utf-8") as file:
        file.write("\n" + json.dumps(asdict(entry) | {"path": str(logs.absolute() / _FILE)}))
    set_mode(logs / _FILE, logs.stat().st_mode & 0o666)


def read_job_log(logs: Path) -> list[LoggedJob]:
    """The jobs of this run, without those of a run that it was copied from."""
    try:
        lines = (logs / _FILE).read_text(encoding="utf-8", errors="replace").splitlines()
    except (FileNotFoundError, NotADirectoryError):
        return []
    entries = []
    for line in lines:
        try:
            fields = dict(json.loads(line))
            copied = is_copy(logs / _FILE, fields.pop("path", None))
            entry = LoggedJob(**fields)
            if entry.scheduler in QUEUES and entry.id[:1].isalnum() and not copied:
                entries.append(entry)
        except (TypeError, ValueError):
            continue
    return entries


def live_jobs(logs: Path) -> dict[LoggedJob, JobState]:
    """The run's jobs that are still queued or running. Raises LaunchError if the queue won't say.

    Queues reuse ids, so a job counts only if it also bears the name that we gave it.
    """
    entries = [entry for entry in read_job_log(logs) if QUEUES[entry.scheduler].watched]
    live = {}
    for scheduler in {entry.scheduler for entry in entries}:
        ours = {entry.id: entry for entry in entries if entry.scheduler == scheduler}
        for job_id, listing in QUEUES[scheduler].listings(ours).items():
            if job_id in ours and listing.label == ours[job_id].label:
                live[ours[job_id]] = listing.state
    return {entry: live[entry] for entry in entries if entry in live}


def cancel_jobs(entries: Iterable[LoggedJob]) -> None:
    by_scheduler: dict[str, list[str]] = {}
    for entry in entries:
        by_scheduler.setdefault(entry.scheduler, []).append(entry.id)
    for scheduler, ids in by_scheduler.items():
        QUEUES[scheduler].cancel(ids)
