"""How far a run has come."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Progress:
    """One stage of a run, reported when it starts and as each of its tasks ends."""

    stage: str
    """What is being counted, such as "subfits" or "resamples"."""
    done: int
    """Including those that an earlier run finished."""
    total: int
    reused: int
    """How many an earlier run finished."""
    seconds: float
    """Since the stage began."""
    remaining: float | None
    """A guess at the seconds left, once there is a rate to go by."""
    failed: int = 0
    """How many of those that are done failed."""
    message: str = ""
    """What the cluster is doing, such as waiting in its queue."""


Listener: TypeAlias = Callable[[Progress], None]


class Meter:
    """Counts the tasks of one stage, and tells its listeners."""

    def __init__(self, stage: str, tasks: int, reused: int, listeners: Sequence[Listener]) -> None:
        self._stage, self._total, self._reused = stage, tasks + reused, reused
        self._listeners = listeners
        self._began = time.monotonic()
        self._first: tuple[float, int] | None = None
        self._done, self._failed = reused, 0

    def advance(self, done: int = 0, failed: int = 0, message: str = "") -> None:
        if not self._listeners:
            return
        self._done += done
        self._failed += failed
        now, remaining = time.monotonic(), None
        # The rate is taken from the first result on, which leaves out the wait for workers.
        if self._first is None:
            self._first = (now, self._done) if done else None
        elif self._done > self._first[1]:
            pace = (now - self._first[0]) / (self._done - self._first[1])
            remaining = pace * (self._total - self._done)
        progress = Progress(
            stage=self._stage,
            done=self._done,
            total=self._total,
            reused=self._reused,
            seconds=now - self._began,
            remaining=remaining,
            failed=self._failed,
            message=message,
        )
        for listener in self._listeners:
            listener(progress)
