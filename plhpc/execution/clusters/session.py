"""A scheduler and its supervised workers, which all end when the driver's work does."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from plhpc.execution.clusters.backend import Workers
from plhpc.execution.clusters.launcher import Launcher
from plhpc.execution.clusters.scheduler import Observer, start_scheduler
from plhpc.execution.clusters.supervisor import Supervisor, WorkerLimits
from plhpc.execution.signals import interruptible, uninterrupted

_STEP_SECONDS = 0.25


class _Watch(threading.Thread):
    """Runs the supervisor away from the main thread, where Ctrl-C could land between the
    submission of a job and the noting of its id."""

    def __init__(self, supervisor: Supervisor, observer: Observer) -> None:
        super().__init__(name="plhpc-supervisor", daemon=True)
        self._supervisor, self._observer = supervisor, observer
        self._done = threading.Event()
        self._line = "starting workers"
        self._error: Exception | None = None

    def run(self) -> None:
        try:
            while not self._done.is_set():
                self._line = self._supervisor.step(self._observer.snapshot(), time.monotonic())
                self._done.wait(_STEP_SECONDS)
        except Exception as error:
            self._error = error

    def check(self) -> str:
        if self._error is not None:
            raise self._error
        return self._line

    def finish(self) -> None:
        self._done.set()
        if self.is_alive():
            self.join()
        self._supervisor.stop()


@contextmanager
def supervise(
    launcher: Launcher, limits: WorkerLimits, *, logs: Path, access: Path, host: str, port: int = 0
) -> Iterator[Workers]:
    """Listen on `host`, and keep the launcher's workers coming until the block ends."""
    with (
        interruptible(),
        ExitStack() as ending,
        start_scheduler(access, host, port) as (client, observer),
    ):
        watch = _Watch(Supervisor(launcher, limits, logs, observer.retire), observer)
        try:
            watch.start()
            yield Workers(client, watch.check)
        finally:
            ending.enter_context(uninterrupted())
            watch.finish()
