"""Results go to standard output and everything else to standard error, in any encoding."""

import logging
import os
import shutil
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from plhpc.errors import PlhpcWarning

if TYPE_CHECKING:
    from plhpc.tables import Table

_IN_ASCII = {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "*", "·": "*", "±": "+/-", "′": "'"}
_IN_ASCII |= {"√": "sqrt", "²": "^2", "⁻": "^-", "Φ": "Phi", "Σ": "Sigma", "∼": "~", "≈": "~"}


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    plain = _IN_ASCII.get(character) or unicodedata.normalize("NFKD", character)
    return plain.encode("ascii", "ignore").decode() or ascii(character)[1:-1]


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    lacking = {ord(c): _spelled(c) for c in set(text) if not c.encode(encoding, "ignore")}
    # A message may quote a cell of the data, which must not be able to drive the terminal.
    controls = {ord(c): ascii(c)[1:-1] for c in set(text) - set("\n\t") if _is_control(c)}
    with _while_read(stream):
        print(text.translate(lacking | controls), file=stream, flush=True)


@contextmanager
def _while_read(stream: TextIO) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. That is no reason to stop or to fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _is_control(character: str) -> bool:
    return unicodedata.category(character) == "Cc"


def width() -> int:
    """The columns that results may fill: the terminal's, or 80 in a file or a pipe."""
    return max(shutil.get_terminal_size((80, 0)).columns, 40)


def say(text: str) -> None:
    """Print a result."""
    _write(text, sys.stdout)


def say_exactly(text: str) -> None:
    """Print what is bound for a file: in UTF-8, whatever the locale."""
    with _while_read(sys.stdout):
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()


def print_table(table: "Table", form: str | None) -> None:
    if form in (None, "text"):
        say(table.to_text(width=width()).rstrip())
    else:
        say_exactly(getattr(table, f"to_{form}")())


def note(text: str) -> None:
    """Print progress, a warning or an error."""
    _write(text, sys.stderr)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def narrating() -> Iterator[None]:
    """Print what the package logs and warns as plain sentences, without file and line."""
    logger, handler = logging.getLogger("plhpc"), _Notes(logging.INFO)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            note(f"Warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PlhpcWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
