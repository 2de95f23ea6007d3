"""Files that appear whole or not at all, and are as private as the folder that holds them."""

import errno
import json
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from plhpc.errors import FitError

PARTIAL = ".plhpc-partial"
"""The suffix of a file that is still being written, or whose writer was killed."""
PAUSES = (0.2, 1.0, 3.0, 10.0, 30.0, 60.0)
"""The seconds between attempts at something that met a passing error."""
_PASSING = {errno.ESTALE, errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT, errno.ENFILE}
"""What a network file system says while a server fails over, or a cached handle is out of date."""
_SHARING_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)

T = TypeVar("T")


def patiently(function: Callable[..., T], *arguments: Any) -> T:
    """Make a call that is safe to repeat, and repeat it after a passing I/O error."""
    return _repeat(PAUSES, function, *arguments)


def _repeat(pauses: Sequence[float], function: Callable[..., T], *arguments: Any) -> T:
    for pause in pauses:
        try:
            return function(*arguments)
        except OSError as error:
            if error.errno not in _PASSING:
                raise
        time.sleep(pause)
    return function(*arguments)


def _in_turn(function: Callable[..., T], *arguments: Any) -> T:
    """Make a call on a file, which Windows refuses while it is being read or replaced."""
    for pause in _SHARING_PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            return function(*arguments)
        time.sleep(pause)
    return function(*arguments)


def open_fresh(path: Path) -> BinaryIO:
    """Open a file that another machine may just have written.

    NFS remembers that a name was not found. Opening the folder makes it ask the server again.
    """
    try:
        return _in_turn(lambda: path.open("rb"))
    except FileNotFoundError:
        os.scandir(path.parent).close()
        return path.open("rb")


def exists_fresh(path: Path) -> bool:
    """Whether there is a file, which another machine may just have written."""
    with suppress(OSError):
        os.scandir(path.parent).close()
    return path.exists()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path to write, which takes the place of `path` if all goes well."""
    temporary = path.with_name(f".{path.name}.{os.urandom(8).hex()}{PARTIAL}")
    try:
        yield temporary
        # Workers on other nodes have their own umask, so the folder decides who may read.
        set_mode(temporary, path.parent.stat().st_mode & 0o666)
        _in_turn(temporary.replace, path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def write_bytes(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Write atomically. A file with no checksum should be `durable`, to outlast a power cut."""
    # A few tries only, since a task that writes is itself repeated.
    _repeat(PAUSES[:3], _write_once, path, content, durable)


def _write_once(path: Path, content: bytes, durable: bool) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def write_json(path: Path, value: Any, *, durable: bool = False) -> None:
    write_bytes(path, json.dumps(value).encode(), durable=durable)


def read_json(path: Path) -> dict[str, Any] | None:
    """A JSON object, or None if the file is missing or holds anything else."""
    try:
        with open_fresh(path) as file:
            value = json.load(file)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    return value if isinstance(value, dict) else None


def make_folder(path: Path) -> Path:
    """Make sure of a folder with the permissions of its parent."""
    path.mkdir(exist_ok=True)
    set_mode(path, stat.S_IMODE(path.parent.stat().st_mode))
    return path


def set_mode(path: Path, mode: int) -> None:
    """Set permissions, unless the file is a colleague's or its file system has none."""
    try:
        path.chmod(mode)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP):
            raise


@contextmanager
def explaining_disk_errors(directory: Path) -> Iterator[None]:
    """Turn a file system's refusal, on the driver or on a worker, into advice."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause, cure = f"There is no room left for {directory}", "Free some space"
        elif error.filename is not None:
            cause, cure = f"Cannot use {error.filename}", "Put that right"
        else:
            raise
        raise FitError(
            f"{cause}: {error.strerror}. {cure} and run the same command again."
        ) from None


def is_copy(path: Path, original: str | None) -> bool:
    """Whether a file that was written at `original` is still there, and `path` is another.

    Devices are not compared, since two mounts of one share differ in theirs.
    """
    try:
        return original is not None and Path(original).stat().st_ino != path.stat().st_ino
    except OSError:
        return False
