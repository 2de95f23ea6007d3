"""The list of every job queued for a run, which outlives the driver that queued them."""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from plhpc.execution.clusters.launcher import JobState
from plhpc.execution.clusters.logs import ENDED, has_ended, has_log, log_path
from plhpc.execution.clusters.queues import QUEUES, Shell
from plhpc.store.directory import WORKING
from plhpc.store.files import is_copy, set_mode
from plhpc.store.lock import find_holder

_FILE = "jobs.jsonl"


@dataclass(frozen=True)
class LoggedJob:
    name: str  # ours: "worker-3", "driver-1"
    scheduler: str
    id: str
    label: str  # the job's name in the queue
    owner: str = ""
    submitted: float = 0.0  # seconds since 1970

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


def live_jobs(shell: Shell, logs: Path) -> dict[LoggedJob, JobState]:
    """The run's jobs that are still queued or running. Raises LaunchError if the queue won't say.

    Queues reuse ids, so a job counts only if it also bears the name that we gave it.
    """
    entries = [entry for entry in read_job_log(logs) if QUEUES[entry.scheduler].watched]
    groups: dict[tuple[str, str, str], dict[str, LoggedJob]] = {}
    for entry in entries:
        groups.setdefault((entry.scheduler, entry.label, entry.owner), {})[entry.id] = entry
    live = {}
    for (scheduler, label, owner), ours in groups.items():
        listings = QUEUES[scheduler].listings(shell, label, ours, owner)
        for job_id, entry in ours.items():
            if (listing := listings.get(job_id)) is None:
                if _may_be_unlisted(logs, entry):
                    live[entry] = JobState("queued", "not listed yet")
            elif listing.label == label and listing.state.phase != "ended":
                live[entry] = listing.state
    return {entry: live[entry] for entry in entries if entry in live}


def _may_be_unlisted(logs: Path, entry: LoggedJob) -> bool:
    log = log_path(logs, entry.name)
    if abs(time.time() - entry.submitted) >= QUEUES[entry.scheduler].lag or has_ended(log):
        return False
    # A driver's log has no last line, but a driver that has started and is alive holds the lock.
    return not (entry.is_driver and has_log(log)) or bool(find_holder(logs.parent / WORKING))


def note_cancelled(logs: Path, name: str) -> None:
    """End a job's log, so that its absence from the queue is not put down to a lag."""
    with suppress(OSError), log_path(logs, name).open("a", encoding="utf-8") as log:
        log.write(f"{ENDED}: it was cancelled\n")
