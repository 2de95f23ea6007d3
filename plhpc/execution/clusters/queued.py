"""Jobs that wait their turn in a batch queue, which serves everyone and is not always well."""

import logging
import math
import os
import shlex
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

from dask_jobqueue.core import Job

from plhpc.execution.clusters.job_log import LoggedJob, note_cancelled, read_job_log, record
from plhpc.execution.clusters.launcher import JobState, LaunchError, NoAnswer, Report
from plhpc.execution.clusters.logs import has_ended, has_log, log_path, next_job, this_user
from plhpc.execution.clusters.queues import Listing, Shell
from plhpc.execution.clusters.queues.base import job_number
from plhpc.execution.clusters.queues.refusals import Cause, cause_of
from plhpc.execution.clusters.scripts import Scripts

# Questions and retries take turns. The gap doubles from the first of these to the second, and
# stays there whatever happens.
_TURN_SECONDS = (2.0, 30.0)
_SUBMIT_GAP, _CANCEL_GAP = 1.0, 10.0
_PATIENCE: dict[Cause, float] = {"limit": math.inf, "outage": 1800, "unknown": 90, "request": 0}
_CLOSING_SECONDS = 15


def write_script(scripts: Scripts, name: str, text: str) -> None:
    try:
        (scripts.logs / f"{name}.sh").write_text(text, encoding="utf-8")
    except OSError as error:
        raise LaunchError(f"Cannot write in {scripts.logs}: {error.strerror}.") from None


def log_job(scripts: Scripts, name: str, job_id: str) -> LoggedJob:
    scheduler = scripts.config.scheduler
    entry = LoggedJob(name, scheduler, job_id, scripts.label, this_user(), time.time())
    record(scripts.logs, entry)
    return entry


def enqueue(shell: Shell, scripts: Scripts, name: str, job: Job, script: str) -> LoggedJob:
    """Queue one job in a single attempt, keeping its script and its id in the logs folder."""
    system, queue = scripts.config.system, scripts.config.driver.queue or scripts.config.queue
    write_script(scripts, name, script)
    try:
        job_id = system.submit(shell, job, scripts.logs / f"{name}.sh")
    except NoAnswer as error:
        known = {job_number(entry.id) for entry in read_job_log(scripts.logs)}
        try:
            found = system.search(shell, scripts.label, queue)
        except LaunchError:
            raise NoAnswer(f"{error} Look in the queue for a job named {scripts.label}.") from None
        if not (job_id := next((key for key in found if job_number(key) not in known), "")):
            raise
    try:
        return log_job(scripts, name, job_id)
    except OSError as error:
        fault = f"Cannot write in {scripts.logs}: {error.strerror}."
        try:
            system.cancel(shell, [job_id])
        except LaunchError:
            fault += f" Run: {shlex.join(system.cancel_command([job_id]))}"
        raise LaunchError(fault) from None


@dataclass
class _Entry:
    name: str
    avoid: Collection[str] = ()
    id: str = ""
    state: JobState = JobState("unsent")  # noqa: RUF009  (it is frozen)
    sent: float = -math.inf
    listed: Listing | None = None  # as the queue last showed it
    wanted: bool = True
    cancel_tried: bool = False
    cancelled: bool = False


@dataclass(frozen=True)
class _Trouble:
    error: LaunchError
    since: float


class Queued:
    """A launcher. Other threads only add entries and mark them unwanted; `serve` does the rest."""

    def __init__(self, scripts: Scripts, shell: Shell, *, patient: bool = True) -> None:
        self._scripts, self._shell, self._patient = scripts, shell, patient
        self._system = scripts.config.system
        self._numbers = count(int(next_job(scripts.logs, "worker").rpartition("-")[2]))
        self._entries: dict[str, _Entry] = {}

        logged = [job for job in read_job_log(scripts.logs) if job.scheduler == self._system.name]
        # These may have been left by a driver that was killed outright.
        self._earlier = [job.id for job in logged if not job.is_driver and self._system.watched]
        inside = [os.environ.get(name, "") for name in ("SLURM_JOB_ID", "PBS_JOBID")]
        self._known = {job_number(key) for key in inside + [j.id for j in logged if j.is_driver]}

        self._troubles: dict[str, _Trouble] = {}  # by the chore that failed
        self._unanswered: _Entry | None = None  # a submission that may have gone through
        self._ever_unanswered = self._ever_accepted = False
        self._objection: LaunchError | None = None
        self._vetted = False
        self._last_done: dict[str, float] = {}
        self._gap = _TURN_SECONDS[0]
        self._turn = shell.now() + self._gap

    def start(self, avoid: Collection[str]) -> str:
        name = f"worker-{next(self._numbers)}"
        self._entries[name] = _Entry(name, avoid)
        return name

    def stop(self, name: str) -> None:
        self._entries[name].wanted = False

    def lifetime(self, name: str) -> float:
        return self._scripts.lifetime(name)

    def report(self) -> Report:
        states = {entry.name: entry.state for entry in self._all() if entry.wanted}
        phases, troubles = {state.phase for state in states.values()}, dict(self._troubles)
        now = self._shell.now()
        if silence := troubles.get("_poll") or troubles.get("_search"):
            hopeless = now - silence.since > _PATIENCE["outage"]
            return Report(states, f"the queue does not answer ({silence.error})", hopeless)
        if "unsent" in phases and (refusal := troubles.get("_submit")):
            hopeless = phases == {"unsent"} and now - refusal.since >= self._patience(refusal.error)
            return Report(states, f"the queue refuses a job ({refusal.error})", hopeless)
        return Report(states)

    def serve(self) -> None:
        """Send the queue at most one command. Only a job's first tries do not wait for a turn."""
        self._forget()
        doomed, may_submit = self._doomed(), self._next_unsent() and not self._unanswered
        refused = "_submit" in self._troubles
        if self._shell.now() >= self._turn:
            chores = {
                self._search: self._unanswered,
                self._poll: self._earlier or any(entry.id for entry in self._all()),
                self._submit: may_submit and refused,
                self._cancel: any(entry.cancel_tried for entry in doomed),
                self._vet: not self._vetted and self._suspect(),
            }
            if due := [chore for chore, needed in chores.items() if needed]:
                self._do(max(due, key=self._seconds_since))
                self._turn = self._shell.now() + self._gap
                self._gap = min(2 * self._gap, _TURN_SECONDS[1])
                return
        may_cancel = any(not entry.cancel_tried for entry in doomed)
        if may_cancel and self._seconds_since(self._cancel) >= _CANCEL_GAP:
            self._do(self._cancel)
        elif may_submit and not refused and self._seconds_since(self._submit) >= _SUBMIT_GAP:
            self._do(self._submit)

    def interrupt(self) -> None:
        self._shell.deadline = self._shell.now() + 2

    def close(self) -> None:
        shell, pause = self._shell, 0.5
        shell.deadline = shell.now() + _CLOSING_SECONDS
        for entry in self._all():
            entry.wanted = False
        while True:
            self._forget()
            if self._doomed():
                self._do(self._cancel)
            if self._ever_unanswered and self._do(self._search):
                self._ever_unanswered = False
                continue
            self._forget()
            if self._earlier or any(entry.id for entry in self._all()):
                self._do(self._poll)
                self._forget()
            left = [entry.id for entry in self._all() if entry.id]
            if not (left or self._ever_unanswered):
                return
            if shell.now() + pause >= shell.deadline:
                logging.getLogger("plhpc").warning("%s", self._what_is_left(left))
                return
            shell.sleep(pause)
            pause *= 1.5

    def _what_is_left(self, ids: list[str]) -> str:
        troubles = (self._troubles.get(chore) for chore in ("_cancel", "_poll", "_search"))
        lines = [str(trouble.error) for trouble in troubles if trouble][:1]
        if self._ever_unanswered:
            lines.append(f"A job named {self._scripts.label}, of unknown id, may be in the queue.")
        if ids:
            lines.append(f"To be sure, run: {shlex.join(self._system.cancel_command(ids))}")
        return "\n".join(["The queue has not confirmed that this run's jobs have ended.", *lines])

    def _all(self) -> list[_Entry]:
        return list(self._entries.values())

    def _next_unsent(self) -> _Entry | None:
        return next((entry for entry in self._all() if entry.wanted and not entry.id), None)

    def _doomed(self) -> list[_Entry]:
        return [
            entry for entry in self._all() if entry.id and not (entry.wanted or entry.cancelled)
        ]

    def _suspect(self) -> _Entry | None:
        return next((job for job in self._all() if job.listed and job.listed.may_be_stuck), None)

    def _forget(self) -> None:
        for entry in self._all():
            leaving = entry.state.phase == "ending" or not self._system.watched
            over = not entry.id or entry.state.phase == "ended" or (entry.cancelled and leaving)
            if over and not entry.wanted and entry is not self._unanswered:
                del self._entries[entry.name]

    def _seconds_since(self, chore: Callable[[], None]) -> float:
        return self._shell.now() - self._last_done.get(chore.__name__, -math.inf)

    def _patience(self, error: LaunchError) -> float:
        cause = cause_of(error)
        if cause != "limit" and not self._patient:
            return 0
        # A request that was accepted before has not become wrong, whatever the queue says now.
        return max(_PATIENCE[cause], _PATIENCE["outage"] if self._ever_accepted else 0)

    def _do(self, chore: Callable[[], None]) -> bool:
        """Do a chore, keep track of how long it has been failing, and say whether it worked."""
        name = chore.__name__
        try:
            chore()
        except LaunchError as error:
            earlier = self._troubles.get(name)
            same = earlier and self._patience(earlier.error) == self._patience(error)
            since = earlier.since if earlier and (same or name != "_submit") else self._shell.now()
            self._troubles[name] = _Trouble(error, since)
        else:
            self._troubles.pop(name, None)
        self._last_done[name] = self._shell.now()
        return name not in self._troubles

    def _submit(self) -> None:
        if (entry := self._next_unsent()) is None:
            return
        job, script = self._scripts.worker_job(entry.name), self._scripts.logs / f"{entry.name}.sh"
        write_script(self._scripts, entry.name, job.job_script())
        try:
            self._accept(entry, self._system.submit(self._shell, job, script, entry.avoid))
        except NoAnswer:
            if self._system.watched:
                self._unanswered, self._ever_unanswered = entry, True
            raise
        except LaunchError as error:
            if not entry.avoid or cause_of(error) in ("limit", "outage"):
                raise
            entry.avoid = ()  # there may be no other node

    def _accept(self, entry: _Entry, job_id: str) -> None:
        entry.id, entry.sent, entry.state = job_id, self._shell.now(), JobState("queued")
        self._known.add(job_number(job_id))
        self._ever_accepted = True
        with suppress(OSError):  # `close` still knows of the job
            log_job(self._scripts, entry.name, job_id)

    def _disown(self, job_id: str) -> None:
        """Have a job cancelled that bears this run's name and is not one that we asked for."""
        self._known.add(job_number(job_id))
        stray = _Entry(f"stray-{job_id}", id=job_id, state=JobState("queued"), wanted=False)
        self._entries[stray.name] = stray

    def _search(self) -> None:
        """Find out whether a submission that got no answer went through."""
        try:
            found = self._system.search(
                self._shell, self._scripts.label, self._scripts.config.queue
            )
        except LaunchError as error:
            if cause_of(error) == "outage" or not self._unanswered:
                raise
            found = []  # this site cannot be searched, and `close` will say so
        earlier = set(map(job_number, self._earlier))
        for job_id in found:
            if job_number(job_id) in self._known:
                continue
            if self._unanswered and job_number(job_id) not in earlier:
                self._accept(self._unanswered, job_id)
                self._unanswered = None
                self._troubles.pop("_submit", None)
            else:
                self._disown(job_id)
        self._unanswered = None

    def _cancel(self) -> None:
        doomed = self._doomed()
        for entry in doomed:
            entry.cancel_tried = True
        self._system.cancel(self._shell, [entry.id for entry in doomed])
        for entry in doomed:
            entry.cancelled = True
            if self._shell.now() - entry.sent < self._system.lag:
                note_cancelled(self._scripts.logs, entry.name)

    def _vet(self) -> None:
        """Ask, once, whether any of the queues that our jobs name could ever run one."""
        if entry := self._suspect():
            script = self._scripts.logs / f"{entry.name}.sh"
            objection = self._system.objection(self._shell, script)
            if objection and cause_of(objection) != "request":
                raise objection
            self._objection, self._vetted = objection, True

    def _poll(self) -> None:
        sent, label = [entry for entry in self._all() if entry.id], self._scripts.label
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
            if ours and job_number(job_id) not in self._known and not self._unanswered:
                self._disown(job_id)

    def _read(self, entry: _Entry, listing: Listing) -> JobState:
        state = replace(listing.state, host=listing.state.host or entry.state.host)
        if listing.may_be_stuck and self._objection:
            return replace(state, phase="stuck")
        # A reason that sounds final can be passing, as while Slurm reloads its accounts.
        if state.phase == "stuck" and not (entry.listed and entry.listed.state.phase == "stuck"):
            return replace(state, phase="queued")
        return state

    def _read_absence(self, entry: _Entry) -> JobState:
        new = self._shell.now() - entry.sent < self._system.lag and not entry.listed
        if new and not has_ended(log_path(self._scripts.logs, entry.name)):
            return entry.state
        return JobState("ended", host=entry.state.host)
