"""The one handler of the signals that ask a driver to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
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
