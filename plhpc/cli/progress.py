"""Progress on standard error: a bar in a terminal, and an occasional line in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from plhpc.cli.streams import note
from plhpc.tables.display import duration

if TYPE_CHECKING:
    from plhpc.execution.progress import Listener, Progress

_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE_SECONDS = 60.0


def _status(progress: "Progress") -> str:
    parts = [f"{progress.done:,} of {progress.total:,}"]
    if progress.reused:
        parts[0] += f" ({progress.reused:,} from an earlier run)"
    if progress.done == progress.total:
        parts.append(f"done in {duration(progress.seconds)}")
    elif progress.remaining is not None:
        parts.append(f"about {duration(max(progress.remaining, 1))} left")
    if progress.failed:
        parts.append(f"{progress.failed:,} failed")
    return "; ".join(filter(None, [", ".join(parts), progress.message]))


class _Lines:
    """Lines come ever further apart, so that a quick stage prints none and a long one few."""

    def __init__(self) -> None:
        self._due: dict[str, float] = {}

    def __call__(self, progress: "Progress") -> None:
        finished = progress.done == progress.total
        due = self._due.get(progress.stage, _FIRST_LINE_SECONDS)
        if progress.seconds >= due or (finished and progress.stage in self._due):
            note(f"{progress.stage}: {_status(progress)}")
            wait = min(progress.seconds, _LONGEST_SILENCE_SECONDS)
            self._due[progress.stage] = progress.seconds + wait
        if finished:
            self._due.pop(progress.stage, None)


@contextmanager
def showing_progress() -> Iterator["Listener"]:
    """A listener for one run."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=24),
        bars.TextColumn("{task.fields[status]}", markup=False),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("preparing", total=None, status="")

        def show(progress: "Progress") -> None:
            bar.update(task, completed=progress.done, total=progress.total)
            bar.update(task, description=progress.stage, status=_status(progress))

        yield show
