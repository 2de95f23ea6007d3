"""How far a run has come."""

from collections.abc import Callable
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


Listener: TypeAlias = Callable[[Progress], None]
