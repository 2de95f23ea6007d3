"""Be the driver of a run directory: hold its lock, keep its status, and tidy up afterwards."""

import math
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from plhpc.errors import PlhpcError
from plhpc.execution.progress import Progress
from plhpc.execution.signals import interruptible, stoppable
from plhpc.store.directory import (
    SCRATCH,
    WORKING,
    Fingerprint,
    check_available,
    check_same_run,
    claim,
    read_manifest,
    set_access,
    write_manifest,
)
from plhpc.store.files import PARTIAL, explaining_disk_errors, patiently
from plhpc.store.lock import Lock, locked
from plhpc.store.status import STATUS_FILE, State, Status, write_status

STATUS_SECONDS = 1.0


class Driver:
    """The one process that is in charge of a run directory."""

    def __init__(self, directory: Path, shared: bool, lock: Lock) -> None:
        self.directory = directory
        self.scratch = directory / SCRATCH
        """A folder that may be created, and is removed at the end."""
        self.is_handed_on = False
        """Whether others will do the run's tasks after this driver, and so need the scratch."""
        self._shared, self._lock = shared, lock
        # Another run's status must outlive our being refused.
        self._owns_status = read_manifest(directory) is None
        self._status, self._written = Status("running"), -math.inf
        self._with_failures: Status | None = None

    def adopt(self, kind: str, fingerprint: Fingerprint) -> bool:
        """Make the directory this run's, and say whether it was already. Or raise InputError."""
        resumed = check_same_run(self.directory, kind, fingerprint)
        if resumed:
            set_access(self.directory, self._shared)
            for leftover in self.directory.rglob(f".*{PARTIAL}"):
                leftover.unlink(missing_ok=True)
        else:
            write_manifest(self.directory, kind, fingerprint)
        self._owns_status = True
        patiently(write_status, self.directory, self._status)
        return resumed

    def report(self, progress: Progress) -> None:
        """A listener, which keeps the status fresh and stops a driver that has lost its lock."""
        new_stage = progress.stage != self._status.stage
        self._status = Status(
            state="running",
            stage=progress.stage,
            done=progress.done,
            failed=progress.failed,
            total=progress.total,
            remaining=progress.remaining,
            message=progress.message,
        )
        if progress.failed:
            self._with_failures = self._status
        if new_stage or time.monotonic() - self._written >= STATUS_SECONDS:
            with suppress(OSError):  # it is written again soon; the tasks report a lasting fault
                self._lock.check()
                write_status(self.directory, self._status)
            self._written = time.monotonic()

    def close(self, state: State, message: str = "") -> None:
        if state != "new":
            shutil.rmtree(self.scratch, ignore_errors=True)
        if self._owns_status and patiently(self._lock.ticket.exists):
            # Failed tasks end a run only once later stages have begun, and are what to show.
            telling = self._with_failures if state == "failed" else None
            last = replace(telling or self._status, state=state, remaining=None, message=message)
            with suppress(OSError):  # a full disk must not hide the error that it caused
                patiently(write_status, self.directory, last)


@contextmanager
def driving(directory: Path, shared: bool = False) -> Iterator[Driver]:
    """Take charge of a run directory. One made here and never adopted is removed again."""
    check_available(directory)
    directory = directory.resolve()
    made = list(takewhile(lambda path: not path.exists(), (directory, *directory.parents)))
    claim(directory, shared)
    try:
        with (
            interruptible(),
            explaining_disk_errors(directory),
            stoppable(directory / WORKING),
            locked(directory / WORKING, directory) as lock,
        ):
            driver = Driver(directory, shared, lock)
            shutil.rmtree(driver.scratch, ignore_errors=True)
            try:
                with explaining_disk_errors(directory):
                    yield driver
            except Exception as error:
                expected = isinstance(error, PlhpcError)
                driver.close("failed", str(error) if expected else repr(error))
                raise
            except BaseException:
                driver.close("interrupted")
                raise
            driver.close("new" if driver.is_handed_on else "complete")
    finally:
        if made and read_manifest(directory) is None:
            _remove_unused(directory, made)


def _remove_unused(directory: Path, made: list[Path]) -> None:
    """rmdir takes only empty folders, so whatever anyone else has put there is safe."""
    with suppress(OSError):
        (directory / WORKING / STATUS_FILE).unlink(missing_ok=True)
        for folder in (directory / WORKING, *made):
            folder.rmdir()
