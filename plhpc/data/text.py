"""When two names or labels are the same, and how they are written in messages."""

import math
import re
import unicodedata
from collections.abc import Sequence

_LOGICAL = {"true": 1.0, "false": 0.0}


def fold(text: str) -> str:
    """The text without regard to letter case, stray spaces or how accents are encoded."""
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def loose(name: str) -> str:
    """A name without the differences that export from one program to another brings."""
    return re.sub(r"[ ._]+", " ", fold(name.replace("\ufeff", "").strip().strip('"')))


def label(value: str | float) -> str:
    """A level as it is printed: whole numbers have no decimal point."""
    if isinstance(value, str):
        return value
    number = float(value)
    return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)


def as_number(value: str | float) -> float:
    """The number that a declared level or code stands for, or NaN."""
    try:
        return float(value)
    except ValueError:
        return _LOGICAL.get(fold(str(value)), math.nan)


def excerpt(text: str) -> str:
    """A cell or formula in quotes, cut short and with control characters made visible."""
    visible = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:80])
    return f'"{visible}{"..." if len(text) > 80 else ""}"'


def listing(items: Sequence[str], most: int = 12) -> str:
    """The first few items, with commas."""
    shown = ", ".join(excerpt(item)[1:-1] for item in items[:most])
    return shown + (", ..." if len(items) > most else "")
