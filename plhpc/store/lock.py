"""One driver at a time, with no flock and no lock to remove by hand.

A driver writes a ticket under a name of its own, and only then looks for other tickets, so of two
that start together at least one sees the other. The holder touches its ticket every few seconds.
On its own machine its process shows whether it lives. From elsewhere only that heartbeat does.
"""

import logging
import os
import random
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from plhpc.errors import FitError, InputError
from plhpc.store.files import is_copy, read_json, write_json

HEARTBEAT_SECONDS = 3.0
LEASE_SECONDS = 60.0
"""A driver on another machine counts as dead after this long without a heartbeat."""
_ATTEMPTS = 5

logger = logging.getLogger("plhpc")


@dataclass(frozen=True)
class Holder:
    """The process behind a ticket."""

    host: str
    pid: int
    started: float
    machine: str
    """Where `pid` has its meaning: a host, a boot, and a container's namespace."""

    def is_running(self) -> bool | None:
        """Whether the process lives, or None if that cannot be seen from here."""
        if self.machine != _machine():
            return None
        try:
            process = psutil.Process(self.pid)
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            # Another start time means a reused pid, or only that the clock was set.
            return True if abs(process.create_time() - self.started) < 1 else None
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None


@dataclass(frozen=True)
class Lock:
    ticket: Path

    def check(self) -> None:
        """Raise FitError if this driver has lost the directory."""
        if not self.ticket.exists():
            raise FitError(
                "The run directory was removed, or another driver took it over while this one "
                "was silent. This one has stopped."
            )


def find_holder(folder: Path) -> Holder | None:
    """The live driver, if there is one. This writes nothing, so it trusts the local clock."""
    for ticket in folder.glob("*.ticket"):
        if holder := _live_holder(ticket, time.time()):
            return holder
    return None


def is_held(folder: Path) -> bool:
    """Whether a driver is surely alive. To learn that one elsewhere is not can take its lease."""
    for ticket in folder.glob("*.ticket"):
        holder = _live_holder(ticket, now := time.time())
        if holder and (holder.is_running() or _is_beating(ticket, holder, now)):
            return True
    return False


@contextmanager
def locked(folder: Path, directory: Path) -> Iterator[Lock]:
    """Hold the lock whose tickets are in `folder`. `directory` is named if it is refused."""
    ticket = folder / f"{os.urandom(8).hex()}.ticket"
    released = threading.Event()
    try:
        _acquire(ticket, directory)
        threading.Thread(target=_beat, args=(ticket, released), daemon=True).start()
        yield Lock(ticket)
    finally:
        released.set()
        with suppress(OSError):
            ticket.unlink()


def _acquire(ticket: Path, directory: Path) -> None:
    me = Holder(socket.gethostname(), os.getpid(), psutil.Process().create_time(), _machine())
    for _ in range(_ATTEMPTS):
        write_json(ticket, asdict(me) | {"path": str(ticket.absolute())})
        now = ticket.stat().st_mtime  # the file server's clock, which every host shares
        rivals = _clear_dead(ticket, now)
        if not rivals:
            return
        ticket.unlink()
        other, holder = rivals[0]
        if holder.is_running() is None and _is_beating(other, holder, now):
            break
        time.sleep(random.SystemRandom().uniform(0.01, 0.1))  # the rival may have withdrawn too
    raise InputError(
        f"{directory} is in use by process {holder.pid} on {holder.host}. Wait for it to end, "
        "stop it with `plhpc cancel`, or choose another output folder."
    )


def _clear_dead(mine: Path, now: float) -> list[tuple[Path, Holder]]:
    """Remove the tickets of dead drivers, and return those of the living."""
    rivals = []
    for ticket in set(mine.parent.glob("*.ticket")) - {mine}:
        if holder := _live_holder(ticket, now):
            rivals.append((ticket, holder))
        else:
            ticket.unlink(missing_ok=True)
    return rivals


def _live_holder(ticket: Path, now: float) -> Holder | None:
    fields, beat = read_json(ticket), _last_beat(ticket)
    # The copy of a live run has its ticket too, but that driver is none of the copy's business.
    if fields is None or beat is None or is_copy(ticket, fields.get("path")):
        return None
    holder = Holder(fields["host"], fields["pid"], fields["started"], fields["machine"])
    running = holder.is_running()
    return holder if running or (running is None and now - beat < LEASE_SECONDS) else None


def _is_beating(ticket: Path, holder: Holder, now: float) -> bool:
    """Watch a ticket until it is touched, is withdrawn, or outlives its lease."""
    if (first := _last_beat(ticket)) is None:
        return False
    wait = LEASE_SECONDS - max(now - first, 0)
    logger.info("Waiting up to %.0f s to see if the driver on %s is alive.", wait, holder.host)
    deadline = time.monotonic() + wait
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 10)
        if (latest := _last_beat(ticket)) != first:
            return latest is not None
    ticket.unlink(missing_ok=True)
    return False


def _last_beat(ticket: Path) -> float | None:
    try:
        with ticket.open("rb") as file:  # opening makes NFS refresh its cached times
            return os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return None


def _beat(ticket: Path, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT_SECONDS):
        with suppress(OSError):  # Lock.check reports a ticket that has gone
            os.utime(ticket)


def _machine() -> str:
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return " ".join(parts)
