"""Jobs that are child processes of the driver."""

import math
import subprocess
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from plhpc.execution.clusters.launcher import JobState, LaunchError
from plhpc.execution.clusters.logs import log_path, next_job

_GRACE_SECONDS = 10


@dataclass
class Processes:
    """A launcher. `command` takes a job's name and the lowest slot, from 0, that is free."""

    command: Callable[[str, int], Sequence[str]]
    environment: Mapping[str, str]
    logs: Path
    _children: dict[str, tuple[int, "subprocess.Popen[bytes]"]] = field(default_factory=dict)

    def start(self) -> str:
        name = next_job(self.logs, "worker")
        taken = {slot for slot, _ in self._children.values()}
        slot = next(slot for slot in count() if slot not in taken)
        try:
            with log_path(self.logs, name).open("ab") as log:
                child = subprocess.Popen(
                    self.command(name, slot),
                    env=self.environment,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,  # Ctrl-C is for the driver, which then ends them
                )
        except OSError as error:
            raise LaunchError(f"A worker could not be started: {error}.") from None
        self._children[name] = slot, child
        return name

    def states(self) -> dict[str, JobState]:
        alive = (name for name, (_, child) in self._children.items() if child.poll() is None)
        return dict.fromkeys(alive, JobState("running"))

    def stop(self, names: Collection[str]) -> None:
        children = [self._children.pop(name)[1] for name in names]
        for child in children:
            assert child.stdin is not None
            child.stdin.close()
            child.terminate()
        for child in children:
            try:
                child.wait(_GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()

    def lifetime(self, name: str) -> float:
        return math.inf
