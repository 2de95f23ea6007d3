"""The commands that a driver sends to a batch queue, and what it has learned from them."""

import math
import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

from plhpc.execution.clusters.enqueueing import log_job, write_script
from plhpc.execution.clusters.job_log import note_cancelled, read_job_log
from plhpc.execution.clusters.launcher import JobState, LaunchError, NoAnswer
from plhpc.execution.clusters.logs import has_ended, has_log, log_path
from plhpc.execution.clusters.queues import Listing, Shell
from plhpc.execution.clusters.queues.base import job_number
from plhpc.execution.clusters.queues.refusals import cause_of
from plhpc.execution.clusters.scripts import Scripts


@dataclass
class Entry:
    """One job that the run has asked for, or has found under its name."""

    name: str
    avoid: Collection[str] = ()
    id: str = ""
    state: JobState = JobState("unsent")  # noqa: RUF009  (it is frozen)
    sent: float = -math.inf
    listed: Listing | None = None  # as the queue last showed it
    wanted: bool = True
    cancel_tried: bool = False
    cancelled: bool = False


class Clerk:
    """Keeps the run's entries. Each chore sends one command, and raises LaunchError if it fails."""

    def __init__(self, scripts: Scripts, shell: Shell) -> None:
        self._scripts, self._shell, self._system = scripts, shell, scripts.config.system
        self.entries: dict[str, Entry] = {}
        self.unanswered: Entry | None = None
        """A submission that may have gone through."""
        self.ever_unanswered = self.ever_accepted = self._vetted = False
        self._objection: LaunchError | None = None
        self._unavoidable: set[str] = set()  # hosts without which the queue has refused a job

        logged = [job for job in read_job_log(scripts.logs) if job.scheduler == self._system.name]
        # These may have been left by a driver that was killed outright.
        self._earlier = [job.id for job in logged if not job.is_driver and self._system.watched]
        inside = [os.environ.get(name, "") for name in ("SLURM_JOB_ID", "PBS_JOBID")]
        self._known = {job_number(key) for key in inside + [j.id for j in logged if j.is_driver]}

    @property
    def has_jobs(self) -> bool:
        return bool(self._earlier or self.ids())

    @property
    def needs_vetting(self) -> bool:
        return not self._vetted and self._suspect() is not None

    def ids(self) -> list[str]:
        return [entry.id for entry in self.all() if entry.id]

    def all(self) -> list[Entry]:
        """Copy the entries, to which another thread may be adding."""
        return list(self.entries.values())

    def next_unsent(self) -> Entry | None:
        return next((entry for entry in self.all() if entry.wanted and not entry.id), None)

    def doomed(self) -> list[Entry]:
        return [entry for entry in self.all() if entry.id and not (entry.wanted or entry.cancelled)]

    def _suspect(self) -> Entry | None:
        return next((job for job in self.all() if job.listed and job.listed.may_be_stuck), None)

    def forget(self) -> None:
        for entry in self.all():
            leaving = entry.state.phase == "ending" or not self._system.watched
            over = not entry.id or entry.state.phase == "ended" or (entry.cancelled and leaving)
            if over and not entry.wanted and entry is not self.unanswered:
                del self.entries[entry.name]

    def submit(self) -> None:
        if (entry := self.next_unsent()) is None:
            return
        job, script = self._scripts.worker_job(entry.name), self._scripts.logs / f"{entry.name}.sh"
        write_script(self._scripts, entry.name, job.job_script())
        if self._unavoidable and self._unavoidable <= set(entry.avoid):
            entry.avoid = ()
        try:
            self._accept(entry, self._system.submit(self._shell, job, script, entry.avoid))
        except NoAnswer:
            if self._system.watched:
                self.unanswered, self.ever_unanswered = entry, True
            raise
        except LaunchError as error:
            if not entry.avoid or cause_of(error) in ("limit", "outage"):
                raise
            self._unavoidable = set(entry.avoid)  # there may be no other node

    def _accept(self, entry: Entry, job_id: str) -> None:
        entry.id, entry.sent, entry.state = job_id, self._shell.now(), JobState("queued")
        self._known.add(job_number(job_id))
        self.ever_accepted = True
        with suppress(OSError):  # `close` still knows of the job
            log_job(self._scripts, entry.name, job_id)

    def _disown(self, job_id: str) -> None:
        """Have a job cancelled that bears this run's name and is not one that we asked for."""
        self._known.add(job_number(job_id))
        stray = Entry(f"stray-{job_id}", id=job_id, state=JobState("queued"), wanted=False)
        self.entries[stray.name] = stray

    def search(self) -> None:
        """Find out whether a submission that got no answer went through."""
        try:
            found = self._system.search(
                self._shell, self._scripts.label, self._scripts.config.queue
            )
        except LaunchError as error:
            if cause_of(error) == "outage" or not self.unanswered:
                raise
            found = []  # this site cannot be searched, and `close` will say so
        earlier = set(map(job_number, self._earlier))
        for job_id in found:
            if job_number(job_id) in self._known:
                continue
            if self.unanswered and job_number(job_id) not in earlier:
                self._accept(self.unanswered, job_id)
                self.unanswered = None
            else:
                self._disown(job_id)
        self.unanswered = None

    def cancel(self) -> None:
        doomed = self.doomed()
        for entry in doomed:
            entry.cancel_tried = True
        self._system.cancel(self._shell, [entry.id for entry in doomed])
        for entry in doomed:
            entry.cancelled = True
            if self._shell.now() - entry.sent < self._system.lag:
                note_cancelled(self._scripts.logs, entry.name)

    def vet(self) -> None:
        """Ask, once, whether any of the queues that our jobs name could ever run one."""
        if entry := self._suspect():
            script = self._scripts.logs / f"{entry.name}.sh"
            objection = self._system.objection(self._shell, script, entry.state.reason)
            if objection and cause_of(objection) != "request":
                raise objection
            self._objection, self._vetted = objection, True

    def poll(self) -> None:
        sent, label = [entry for entry in self.all() if entry.id], self._scripts.label
        if not self._system.watched:
            for entry in sent:
                log = log_path(self._scripts.logs, entry.name)
                if has_log(log):
                    entry.state = JobState("ended" if has_ended(log) else "running")
            return
        ids = [entry.id for entry in sent] + self._earlier
        listings = self._system.listings(self._shell, label, ids)
        self._earlier = []
        for entry in sent:
            listing = listings.get(entry.id)
            entry.state = self._read(entry, listing) if listing else self._read_absence(entry)
            entry.listed = listing or entry.listed
            entry.cancelled &= entry.state.phase in ("ending", "ended")  # or else ask again
        for job_id, listing in listings.items():
            ours = listing.label == label and listing.state.phase != "ended"
            if ours and job_number(job_id) not in self._known and not self.unanswered:
                self._disown(job_id)

    def _read(self, entry: Entry, listing: Listing) -> JobState:
        state = replace(listing.state, host=listing.state.host or entry.state.host)
        if listing.may_be_stuck and self._objection:
            return replace(state, phase="stuck")
        # A reason that sounds final can be passing, as while Slurm reloads its accounts.
        if state.phase == "stuck" and not (entry.listed and entry.listed.state.phase == "stuck"):
            return replace(state, phase="queued")
        return state

    def _read_absence(self, entry: Entry) -> JobState:
        new = self._shell.now() - entry.sent < self._system.lag and not entry.listed
        if new and not has_ended(log_path(self._scripts.logs, entry.name)):
            return entry.state
        return JobState("ended", host=entry.state.host)
