"""A scheduler and its supervised workers, which all end when the driver's work does."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from plhpc.execution.clusters.backend import Workers
from plhpc.execution.clusters.launcher import Launcher
from plhpc.execution.clusters.scheduler import Observer, start_scheduler
from plhpc.execution.clusters.supervisor import Staffing, Supervisor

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
                self._line = self._supervisor.step(self._observer.census(), time.monotonic())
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
def _interruptions() -> Iterator[Callable[[], None]]:
    """Make SIGTERM and SIGHUP act as Ctrl-C. The function yielded defers all three until the
    block ends, so that an impatient second one cannot cut the clean-up short."""
    deferring = pending = False

    def defer() -> None:
        nonlocal deferring
        deferring = True

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal pending
        if not deferring:
            raise KeyboardInterrupt
        pending = True

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in signal.Signals:
            # An ignored signal (nohup) and the user's own handler are left as they are.
            usual = (signal.SIG_DFL, signal.default_int_handler)
            if number.name in ("SIGINT", "SIGTERM", "SIGHUP") and signal.getsignal(number) in usual:
                previous[number] = signal.signal(number, interrupt)
    try:
        yield defer
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if pending:
        raise KeyboardInterrupt


@contextmanager
def supervise(
    launcher: Launcher, staffing: Staffing, *, logs: Path, access: Path, host: str, port: int = 0
) -> Iterator[Workers]:
    """Listen on `host`, and keep the launcher's workers coming until the block ends."""
    with _interruptions() as defer, start_scheduler(access, host, port) as (client, observer):
        watch = _Watch(Supervisor(launcher, staffing, logs, observer.retire), observer)
        try:
            watch.start()
            yield Workers(client, watch.check)
        finally:
            defer()
            watch.finish()
