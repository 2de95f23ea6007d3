"""How jobs of workers are started, watched and stopped."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol


class LaunchError(Exception):
    """The system would not start a job, or would not say how its jobs are doing."""


@dataclass(frozen=True)
class JobState:
    """A job that has not ended. A "stuck" one is queued with a request that can never be met."""

    phase: Literal["queued", "stuck", "running", "ending"]
    reason: str = ""


class Launcher(Protocol):
    def start(self) -> str:
        """Start or queue one job, and return its name: a word, a hyphen and a number."""

    def states(self) -> Mapping[str, JobState]:
        """The jobs that have not ended, by name."""

    def stop(self, names: Collection[str]) -> None:
        """End these jobs, whatever their state."""

    def lifetime(self, name: str) -> float:
        """The seconds after which this job's workers retire."""
