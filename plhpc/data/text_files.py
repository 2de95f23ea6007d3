"""Bytes to text, as editors and spreadsheets on any system save it."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from plhpc.data.limits import FREE_EXPANSION, MOST_EXPANSION
from plhpc.errors import InputError
from plhpc.validation import suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BLOCK = 1 << 20


def read_text(path: Path) -> str:
    """A small file's text, with every line ended by a newline alone."""
    with open_text(path, detect_encoding(path)) as text:
        return text.read()


def decode(text: bytes, declared: str | None) -> str:
    """Decode one stored text as UTF-8 if it is that, and otherwise by a code page."""
    with suppress(UnicodeError):
        return text.decode()
    return text.decode(declared or "cp1252", "replace")


def require_file(path: Path) -> None:
    try:
        if path.is_file():
            return
        if path.exists():
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'special'}, not a file.")
        nearby = sorted(p.name for p in path.parent.glob("*") if p.is_file())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    hint = suggest(path.name, nearby)
    raise InputError(f"{path} does not exist.{f' {hint}' if hint.endswith('?') else ''}")


def check_expansion(path: Path, expanded: int) -> None:
    if expanded > max(FREE_EXPANSION, MOST_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path.name} expands to over {MOST_EXPANSION} times its size, which is the limit. "
            "If it is sound, save it as uncompressed CSV."
        )


def not_text(path: Path) -> InputError:
    return InputError(
        f"{path.name} is not a text file. Unpack it if it is an archive other than .gz, or give "
        "it its format's usual ending: .xlsx, .parquet, .sas7bdat, .xpt, .dta, .sav or .rds."
    )


def detect_encoding(path: Path, declared: str | None = None) -> str:
    """What the file marks, else what is declared, else UTF-8 if all of it is, else cp1252."""
    with _open_bytes(path) as file:
        block = file.read(_BLOCK)
        known = next((name for mark, name in _MARKS if block.startswith(mark)), declared)
        if known is None and block.count(0) > len(block) // 4:
            known = "utf-16-be" if block[::2].count(0) > block[1::2].count(0) else "utf-16-le"
        decoder = codecs.getincrementaldecoder("utf-8")()
        size = lines = 0
        while block:
            size += len(block)
            check_expansion(path, size)
            following = file.read(_BLOCK)
            if known is None:
                try:
                    decoder.decode(block, final=not following)
                except UnicodeDecodeError as error:
                    _refuse_other_than_a_code_page(path, error, lines)
                    known = "cp1252"
                lines += block.count(b"\n")
            block = following
    return known or "utf-8"


def _refuse_other_than_a_code_page(path: Path, error: UnicodeDecodeError, lines: int) -> None:
    """`error` arose in a block that follows so many lines."""
    if 0 in error.object:
        raise not_text(path) from None
    text = error.object.decode(errors="replace")
    damaged = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * damaged:
        line = lines + error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path.name} is mostly UTF-8, but line {line:,} has a character in another encoding. "
            "Type it again, and save the file as UTF-8."
        ) from None


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    """The text without its byte-order mark, and with every line ended by a newline alone."""
    with _open_bytes(path) as file:
        try:
            yield io.TextIOWrapper(file, "utf-8-sig" if encoding == "utf-8" else encoding)
        except UnicodeError:
            raise InputError(
                f"{path.name} is not text in the {encoding} encoding. Save it as UTF-8, or for a "
                'data file name its encoding, as in encoding = "cp1250".'
            ) from None


@contextmanager
def _open_bytes(path: Path) -> Iterator[IO[bytes]]:
    require_file(path)
    try:
        with path.open("rb") as file:
            compressed = file.peek(2).startswith(b"\x1f\x8b")
            yield io.BufferedReader(gzip.GzipFile(fileobj=file)) if compressed else file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path.name} is damaged or cut short. Copy it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
