"""When to speak to a batch queue, which serves everyone, and how long to bear its troubles."""

import logging
import math
import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import count

from plhpc.execution.clusters.clerk import Clerk, Entry
from plhpc.execution.clusters.launcher import LaunchError, Report
from plhpc.execution.clusters.logs import next_job
from plhpc.execution.clusters.queues import Shell
from plhpc.execution.clusters.queues.refusals import Cause, cause_of
from plhpc.execution.clusters.scripts import Scripts

# Questions and retries take turns. The gap doubles from the first of these to the second, and
# stays there whatever happens.
_TURN_SECONDS = (2.0, 30.0)
_SUBMIT_GAP, _CANCEL_GAP = 1.0, 10.0
_PATIENCE: dict[Cause, float] = {"limit": math.inf, "outage": 1800, "unknown": 90, "request": 0}
_CLOSING_SECONDS = 15


@dataclass(frozen=True)
class _Trouble:
    error: LaunchError
    since: float


class Queued:
    """A launcher. Other threads only add entries and mark them unwanted; `serve` does the rest."""

    def __init__(self, scripts: Scripts, shell: Shell, *, patient: bool = True) -> None:
        self._scripts, self._shell, self._patient = scripts, shell, patient
        self._numbers = count(int(next_job(scripts.logs, "worker").rpartition("-")[2]))
        self._clerk = Clerk(scripts, shell)
        self._troubles: dict[str, _Trouble] = {}  # by the chore that failed
        self._last_done: dict[str, float] = {}
        self._gap = _TURN_SECONDS[0]
        self._turn = shell.now() + self._gap

    def start(self, avoid: Collection[str]) -> str:
        name = f"worker-{next(self._numbers)}"
        self._clerk.entries[name] = Entry(name, avoid)
        return name

    def stop(self, name: str) -> None:
        self._clerk.entries[name].wanted = False

    def lifetime(self, name: str) -> float:
        return self._scripts.lifetime(name)

    def report(self) -> Report:
        states = {entry.name: entry.state for entry in self._clerk.all() if entry.wanted}
        phases, troubles = {state.phase for state in states.values()}, dict(self._troubles)
        now = self._shell.now()
        if silence := troubles.get("poll") or troubles.get("search"):
            hopeless = now - silence.since > _PATIENCE["outage"]
            return Report(states, f"the queue does not answer ({silence.error})", hopeless)
        if "unsent" in phases and (refusal := troubles.get("submit")):
            hopeless = phases == {"unsent"} and now - refusal.since >= self._patience(refusal.error)
            return Report(states, f"the queue refuses a job ({refusal.error})", hopeless)
        return Report(states)

    def serve(self) -> None:
        """Send the queue at most one command. Only a job's first tries do not wait for a turn."""
        clerk = self._clerk
        clerk.forget()
        doomed, may_submit = clerk.doomed(), clerk.next_unsent() and not clerk.unanswered
        refused = "submit" in self._troubles
        if self._shell.now() >= self._turn:
            chores = {
                clerk.search: clerk.unanswered,
                clerk.poll: clerk.has_jobs,
                clerk.submit: may_submit and refused,
                clerk.cancel: any(entry.cancel_tried for entry in doomed),
                clerk.vet: clerk.needs_vetting,
            }
            if due := [chore for chore, needed in chores.items() if needed]:
                self._do(max(due, key=self._seconds_since))
                self._turn = self._shell.now() + self._gap
                self._gap = min(2 * self._gap, _TURN_SECONDS[1])
                return
        may_cancel = any(not entry.cancel_tried for entry in doomed)
        if may_cancel and self._seconds_since(clerk.cancel) >= _CANCEL_GAP:
            self._do(clerk.cancel)
        elif may_submit and not refused and self._seconds_since(clerk.submit) >= _SUBMIT_GAP:
            self._do(clerk.submit)

    def interrupt(self) -> None:
        self._shell.deadline = self._shell.now() + 2

    def close(self) -> None:
        clerk, shell, pause = self._clerk, self._shell, 0.5
        shell.deadline = shell.now() + _CLOSING_SECONDS
        for entry in clerk.all():
            entry.wanted = False
        while True:
            clerk.forget()
            if clerk.doomed():
                self._do(clerk.cancel)
            if clerk.ever_unanswered and self._do(clerk.search):
                clerk.ever_unanswered = False
                continue
            clerk.forget()
            if clerk.has_jobs:
                self._do(clerk.poll)
                clerk.forget()
            left = clerk.ids()
            if not (left or clerk.ever_unanswered):
                return
            if shell.now() + pause >= shell.deadline:
                logging.getLogger("plhpc").warning("%s", self._what_is_left(left))
                return
            shell.sleep(pause)
            pause *= 1.5

    def _what_is_left(self, ids: list[str]) -> str:
        troubles = (self._troubles.get(chore) for chore in ("cancel", "poll", "search"))
        lines = [str(trouble.error) for trouble in troubles if trouble][:1]
        if self._clerk.ever_unanswered:
            lines.append(f"A job named {self._scripts.label}, of unknown id, may be in the queue.")
        if ids:
            command = self._scripts.config.system.cancel_command(ids)
            lines.append(f"To be sure, run: {shlex.join(command)}")
        return "\n".join(["The queue has not confirmed that this run's jobs have ended.", *lines])

    def _seconds_since(self, chore: Callable[[], None]) -> float:
        return self._shell.now() - self._last_done.get(chore.__name__, -math.inf)

    def _patience(self, error: LaunchError) -> float:
        cause = cause_of(error)
        if cause != "limit" and not self._patient:
            return 0
        # A request that was accepted before has not become wrong, whatever the queue says now.
        return max(_PATIENCE[cause], _PATIENCE["outage"] if self._clerk.ever_accepted else 0)

    def _do(self, chore: Callable[[], None]) -> bool:
        """Do a chore, keep track of how long it has been failing, and say whether it worked."""
        name, awaited = chore.__name__, self._clerk.unanswered
        try:
            chore()
        except LaunchError as error:
            earlier = self._troubles.get(name)
            same = earlier and self._patience(earlier.error) == self._patience(error)
            since = earlier.since if earlier and (same or name != "submit") else self._shell.now()
            self._troubles[name] = _Trouble(error, since)
        else:
            self._troubles.pop(name, None)
        if awaited and awaited.id:  # the submission that got no answer had gone through
            self._troubles.pop("submit", None)
        self._last_done[name] = self._shell.now()
        return name not in self._troubles
