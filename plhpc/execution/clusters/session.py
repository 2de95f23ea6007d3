"""A scheduler and its supervised workers, which all end when the driver's work does."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from plhpc.execution.clusters.backend import Workers
from plhpc.execution.clusters.launcher import Launcher
from plhpc.execution.clusters.scheduler import start_scheduler
from plhpc.execution.clusters.supervision.observer import Observer
from plhpc.execution.clusters.supervision.snapshot import Snapshot, Usage
from plhpc.execution.clusters.supervision.staffing import WorkerLimits
from plhpc.execution.clusters.supervision.supervisor import Supervisor
from plhpc.execution.clusters.worker import raise_descriptor_limit
from plhpc.execution.signals import interruptible, uninterrupted

_STEP_SECONDS = 0.25
_PAUSE_A_WORKER, _LONGEST_PAUSE = 0.01, 3.0
_JOIN_SECONDS = 10


@dataclass(frozen=True)
class Session(Workers):
    """Workers that plhpc started itself."""

    snapshot: Callable[[], Snapshot]
    usage: Usage


class _Watch:
    """Runs the supervisor and the launcher, each in a thread of its own.

    So a queue that does not answer holds up nothing else, and Ctrl-C cannot land between the
    submission of a job and the noting of its id.
    """

    def __init__(self, supervisor: Supervisor, observer: Observer, launcher: Launcher) -> None:
        self._supervisor, self._observer, self._launcher = supervisor, observer, launcher
        self._done = threading.Event()
        self._line = "starting workers"
        self._error: Exception | None = None
        self._threads = [
            threading.Thread(target=self._repeat, args=[action], name=f"plhpc-{name}", daemon=True)
            for name, action in (("supervisor", self._step), ("launcher", launcher.serve))
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def check(self) -> str:
        if self._error is not None:
            raise self._error
        return self._line

    def finish(self) -> None:
        self._done.set()
        self._launcher.interrupt()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(_JOIN_SECONDS)
        try:
            if self._error is None:
                self._supervisor.account(self._observer.snapshot(), time.monotonic())
        finally:
            self._launcher.close()

    def _step(self) -> None:
        snapshot = self._observer.snapshot()
        self._line = self._supervisor.step(snapshot, time.monotonic())
        # A look at every worker is taken from the scheduler's time, so many are looked at seldom.
        self._done.wait(min(len(snapshot.workers) * _PAUSE_A_WORKER, _LONGEST_PAUSE))

    def _repeat(self, action: Callable[[], None]) -> None:
        try:
            while not self._done.is_set():
                action()
                self._done.wait(_STEP_SECONDS)
        except Exception as error:
            self._error = error


def _affordable(asked: WorkerLimits) -> WorkerLimits:
    limits = asked.within_descriptors(descriptors := raise_descriptor_limit())
    if limits.most < asked.most:
        logging.getLogger("plhpc").warning(
            "This machine lets a process open %d files (ulimit -Hn), so the run will use at most "
            "%d workers and not %d. Ask the site to raise that limit.",
            descriptors,
            limits.most * limits.workers_each,
            asked.most * asked.workers_each,
        )
    return limits


@contextmanager
def supervise(
    launcher: Launcher,
    limits: WorkerLimits,
    *,
    logs: Path,
    access: Path,
    hosts: Sequence[str],
    port: int = 0,
) -> Iterator[Session]:
    """Listen on `hosts`, and keep the launcher's workers coming until the block ends."""
    limits = _affordable(limits)
    with (
        interruptible(),
        ExitStack() as ending,
        start_scheduler(access, hosts[0], port, also=hosts[1:]) as (client, observer),
    ):
        supervisor = Supervisor(launcher, observer, limits, logs)
        watch = _Watch(supervisor, observer, launcher)
        try:
            watch.start()
            yield Session(client, watch.check, observer.snapshot, supervisor.usage)
        finally:
            ending.enter_context(uninterrupted())
            watch.finish()
