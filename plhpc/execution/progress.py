"""How far a run has come."""

import time
from collections.abc import Callable, Mapping, Sequence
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
    """How many of those an earlier run had finished."""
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
    """Counts the items of one stage."""

    def __init__(self, stage: str, total: int) -> None:
        self._stage, self._total = stage, total
        self._began: float | None = None
        self._first: tuple[float, int] | None = None
        self._done = self._reused = self._failed = 0

    def advance(self, done: int, reused: int = 0, failed: int = 0) -> None:
        self._done += done
        self._reused += reused
        self._failed += failed
        # The rate is taken from the first fresh result on, which leaves out the wait for workers.
        if self._first is None and done > reused:
            self._first = time.monotonic(), self._done - self._reused

    def read(self, message: str = "") -> Progress:
        now, remaining = time.monotonic(), None
        self._began = self._began or now
        if self._first and (fresh := self._done - self._reused - self._first[1]):
            remaining = (now - self._first[0]) / fresh * (self._total - self._done)
        return Progress(
            stage=self._stage,
            done=self._done,
            total=self._total,
            reused=self._reused,
            seconds=now - self._began,
            remaining=remaining,
            failed=self._failed,
            message=message,
        )


class Stages:
    """The stages of one graph. They may overlap, so listeners hear of the earliest still open."""

    def __init__(self, totals: Mapping[str, int], listeners: Sequence[Listener]) -> None:
        self.meters = {stage: Meter(stage, total) for stage, total in totals.items()}
        self._open, self._listeners = list(self.meters.values()), listeners

    def report(self, message: str = "") -> None:
        while self._open and self._listeners:
            progress = self._open[0].read(message)
            for listener in self._listeners:
                listener(progress)
            if progress.done < progress.total:
                return
            del self._open[0]
