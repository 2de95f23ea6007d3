"""Signs of life from inside a long subfit, for whoever runs it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

QUIET_SECONDS = 1.0
"""A subfit says nothing for this long. Later pauses are at least a tenth of its age."""

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_work: ContextVar["_Work | None"] = ContextVar("work", default=None)


@dataclass
class _Work:
    label: str
    listener: Callable[[str], None]
    began: float
    due: float
    passes: int = 0
    integrals: int = 0

    def tell(self) -> None:
        if (now := time.monotonic()) >= self.due:
            self.due = now + max(QUIET_SECONDS, (now - self.began) / 10)
            stage = f"pass {self.passes}" if self.passes else "starting values"
            done = f", {self.integrals:,} integrals done" * bool(self.integrals)
            self.listener(f"{self.label}: {stage}{done}")


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Hear from the subfits that this thread runs within the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def working_on(label: str) -> Iterator[None]:
    """Count the passes and integrals within the block as those of one subfit."""
    listener, now = _listener.get(), time.monotonic()
    token = _work.set(_Work(label, listener, now, now + QUIET_SECONDS) if listener else None)
    try:
        yield
    finally:
        _work.reset(token)


def begin_pass() -> None:
    """The solver is about to evaluate every subject once more."""
    if work := _work.get():
        work.passes, work.integrals = work.passes + 1, 0
        work.tell()


def count_integrals(subjects: int) -> None:
    if work := _work.get():
        work.integrals += subjects
        work.tell()
