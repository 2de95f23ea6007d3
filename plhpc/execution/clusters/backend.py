"""What a run needs from the place where its tasks execute."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from plhpc.errors import warn
from plhpc.tables.display import duration

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Workers:
    """A connection to workers, some or all of which may be yet to come.

    Call `check` while waiting on tasks. It returns at once with a line on the state of the workers
    and the queue, or raises FitError if waiting is in vain.
    """

    client: "Client"
    check: Callable[[], str]


class Backend(Protocol):
    """Somewhere to run tasks. Nothing starts before `connect`."""

    @property
    def description(self) -> str:
        """One line for the plan."""

    @property
    def worker_count(self) -> int:
        """The most tasks that run at once."""

    @property
    def worker_memory(self) -> int | None:
        """The bytes that one running task may use, if known."""

    @property
    def worker_lifetime(self) -> float:
        """The seconds that a worker is sure to have for one task, if nothing goes wrong."""

    @property
    def remote(self) -> bool:
        """Whether workers may be on other machines, and so need a shared run directory."""

    def limited_to_memory(self, task_bytes: int) -> "Backend":
        """The same with few enough workers for each to have this memory, if the number is open."""

    def job_scripts(self, directory: Path) -> dict[str, str]:
        """What `connect` would hand to a queue, by title. Writes nothing."""

    def require_available(self) -> None:
        """Raise InputError if workers cannot be started from here. A dry run does not ask."""

    def connect(self, directory: Path | None) -> AbstractContextManager[Workers]:
        """Start workers for the run in `directory`, and leave none behind."""


def check_lifetime(backend: Backend | None, task_seconds: float) -> None:
    """Warn of a task that may outlast its worker. The seconds are too rough for a refusal."""
    if backend is not None and task_seconds > backend.worker_lifetime:
        warn(
            f"The longest task may take {duration(task_seconds)}, and a job's workers stop after "
            f"{duration(backend.worker_lifetime)}. If it does, it will start again in each job and "
            "never finish. Give a longer walltime, or make the tasks smaller."
        )
