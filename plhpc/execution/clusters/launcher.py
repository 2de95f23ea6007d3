"""How jobs of workers are started, watched and stopped."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

Phase: TypeAlias = Literal["unsent", "queued", "stuck", "running", "suspended", "ending", "ended"]


class LaunchError(Exception):
    """The system would not start or stop a job, or would not say how its jobs are doing."""


class NoAnswer(LaunchError):
    """A command was cut short, so the system may or may not have acted on it."""


@dataclass(frozen=True)
class JobState:
    """Where a job stands. A "stuck" one will never start, and an "ending" one may be requeued."""

    phase: Phase
    reason: str = ""
    host: str = ""


@dataclass(frozen=True)
class Report:
    """What a launcher last learned."""

    states: Mapping[str, JobState]
    """By name, for every job that was started and has not been stopped."""
    trouble: str = ""
    """What the system refuses or fails to do at present, in its own words."""
    hopeless: bool = False
    """Whether that trouble has lasted too long to wait out."""


class Launcher(Protocol):
    """Only `serve` and `close` may block, so that a slow system cannot hold up supervision."""

    def start(self, avoid: Collection[str]) -> str:
        """Ask for one job, on none of these hosts if possible. Its name is like "worker-3"."""

    def report(self) -> Report:
        """Say how the jobs stand."""

    def stop(self, name: str) -> None:
        """Ask for a job to end, whatever its state."""

    def lifetime(self, name: str) -> float:
        """Give the seconds after which this job's workers retire."""

    def serve(self) -> None:
        """Do what has been asked for and is due. One thread calls this again and again."""

    def interrupt(self) -> None:
        """Make a call of `serve` that is under way return soon."""

    def close(self) -> None:
        """End every job, and warn of any that may be left."""
