"""The one handler of the signals that ask a driver to stop."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
_LOOK_SECONDS = 0.5
_deferred: list[list[int]] = []
"""For each open `uninterrupted` block, the signals that have arrived during it."""


def _interrupt(number: int, frame: FrameType | None) -> None:
    if not _deferred:
        raise KeyboardInterrupt
    _deferred[0].append(number)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM and SIGHUP act as Ctrl-C, so that locks and jobs are given back.

    An ignored signal, as under nohup, and the user's own handler are left as they are.
    """
    usual, previous = (signal.SIG_DFL, signal.default_int_handler), {}
    for number in signal.Signals if _in_main_thread() else ():
        if number.name in _NAMES and signal.getsignal(number) in usual:
            previous[number] = signal.signal(number, _interrupt)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold those signals until the block ends, so that a second one cannot cut a clean-up short."""
    if not _in_main_thread():
        yield
        return
    _deferred.append([])
    try:
        yield
    finally:
        arrived = _deferred.pop()
    if arrived:
        raise KeyboardInterrupt


def ask_to_stop(pid: int, folder: Path) -> None:
    """Send SIGTERM to a process that is `stoppable` through this folder.

    On Windows, `os.kill` ends a process on the spot, so the request is left as a file.
    """
    if sys.platform == "win32":
        _request(pid, folder).touch()
    else:
        os.kill(pid, signal.SIGTERM)


@contextmanager
def stoppable(folder: Path) -> Iterator[None]:
    """Let `ask_to_stop` reach this process on Windows too."""
    if sys.platform != "win32":
        yield
        return
    request, done = _request(os.getpid(), folder), threading.Event()

    def listen() -> None:
        while not done.wait(_LOOK_SECONDS):
            if request.exists():
                signal.raise_signal(signal.SIGTERM)
                return

    request.unlink(missing_ok=True)
    threading.Thread(target=listen, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        request.unlink(missing_ok=True)


def _request(pid: int, folder: Path) -> Path:
    return folder / f"stop-{pid}"
