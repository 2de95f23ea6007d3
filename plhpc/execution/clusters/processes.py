"""Jobs that are child processes of the driver."""

import math
import subprocess
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import TypeAlias

from plhpc.execution.clusters.launcher import JobState, Report
from plhpc.execution.clusters.logs import log_path, next_job

_Child: TypeAlias = "subprocess.Popen[bytes]"
_DEATH_SECONDS = 10


@dataclass
class Processes:
    """A launcher. `command` takes a job's name and the lowest slot, from 0, that is free."""

    command: Callable[[str, int], Sequence[str]]
    environment: Mapping[str, str]
    logs: Path
    grace: float = 10.0
    """The seconds that a process has to end of itself, before it is killed."""
    _children: dict[str, tuple[int, _Child]] = field(default_factory=dict)
    _unstarted: dict[str, JobState] = field(default_factory=dict)
    _dying: dict[_Child, float] = field(default_factory=dict)  # with the time at which to kill it
    _number: int = 0

    def start(self, avoid: Collection[str]) -> str:
        self._number = max(self._number + 1, int(next_job(self.logs, "worker").partition("-")[2]))
        name = f"worker-{self._number}"
        taken = {slot for slot, _ in self._children.values()}
        slot = next(slot for slot in count() if slot not in taken)
        try:
            with log_path(self.logs, name).open("ab") as log:
                child = subprocess.Popen(
                    self.command(name, slot),
                    env=self.environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    # Ctrl-C is for the driver, which then ends them. The second is for Windows.
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
        except OSError as error:
            self._unstarted[name] = JobState("stuck", str(error))
        else:
            self._children[name] = slot, child
        return name

    def report(self) -> Report:
        states = {
            name: JobState("running" if child.poll() is None else "ended")
            for name, (_, child) in self._children.items()
        }
        return Report(states | self._unstarted)

    def stop(self, name: str) -> None:
        if self._unstarted.pop(name, None) is None:
            _, child = self._children.pop(name)
            child.terminate()
            self._dying[child] = time.monotonic() + self.grace

    def lifetime(self, name: str) -> float:
        return math.inf

    def serve(self) -> None:
        for child, deadline in list(self._dying.items()):
            if child.poll() is not None:
                del self._dying[child]
            elif time.monotonic() > deadline:
                child.kill()

    def interrupt(self) -> None:
        pass

    def close(self) -> None:
        for name in list(self._children):
            self.stop(name)
        # Even a killed process stays while it waits on a file server, so this wait has an end too.
        deadline = time.monotonic() + self.grace + _DEATH_SECONDS
        while self._dying and time.monotonic() < deadline:
            time.sleep(0.01)
            self.serve()
