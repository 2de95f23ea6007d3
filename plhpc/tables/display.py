"""A table as people see it, before any format is chosen, and how its numbers are rounded."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, repeat

# Control characters, and the marks that reverse the direction of the text around them.
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Column:
    heading: str
    cells: Sequence[str]
    numeric: bool = True
    minor: bool = False
    """Whether a phone's screen may leave it out, as it follows from the other columns."""


@dataclass(frozen=True)
class Display:
    """Every string here is plain text, which each format escapes. The first column names rows."""

    title: str
    columns: Sequence[Column]
    sections: Sequence[str] = ()
    """The heading that each row stands under, if rows are grouped."""
    notes: Sequence[str] = ()

    def groups(self) -> Iterator[tuple[str, list[tuple[str, ...]]]]:
        """Each run of rows, with its heading."""
        rows = zip(*(column.cells for column in self.columns), strict=True)
        headed = zip(self.sections or repeat(""), rows, strict=False)
        for heading, run in groupby(headed, key=lambda pair: pair[0]):
            yield heading, [row for _, row in run]


def visible(text: str) -> str:
    """Text with its control characters spelled out, so that a label cannot drive a terminal."""
    return _INVISIBLE.sub(lambda match: ascii(match[0])[1:-1], text)


def format_number(value: float, std_error: float = math.nan) -> str:
    """Three decimals, or as many as show two digits of the standard error. NaN is blank."""
    if math.isnan(value):
        return ""
    size = std_error if 0 < std_error < math.inf else abs(value) or 1.0
    if abs(value) >= 1e7 or (size < 1e-4 and abs(value) < 1e-3):
        return f"{value:.2e}"
    decimals = 1 - math.floor(math.log10(size))
    return f"{value:z.{min(max(decimals, 3), 8) if size < 100 else 0}f}"


def format_numbers(
    values: Iterable[float], std_errors: Iterable[float] = repeat(math.nan)
) -> list[str]:
    return [format_number(value, error) for value, error in zip(values, std_errors, strict=False)]


def format_decimals(values: Iterable[float], decimals: int) -> list[str]:
    return ["" if math.isnan(value) else f"{value:z.{decimals}f}" for value in values]


def p_values(values: Iterable[float]) -> list[str]:
    return ["" if math.isnan(p) else "<0.0001" if p < 1e-4 else f"{p:.4f}" for p in values]


def limits(
    low: Iterable[float], high: Iterable[float], std_errors: Iterable[float], level: float
) -> list[Column]:
    """The two ends of an interval, headed by their tail probabilities as R heads them."""
    return [
        Column(f"{50 * (1 - level):g}%", format_numbers(low, std_errors)),
        Column(f"{50 * (1 + level):g}%", format_numbers(high, std_errors)),
    ]


def counted(count: int, noun: str) -> str:
    """Such as "1 subject" and "1,945 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many others there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def duration(seconds: float) -> str:
    """Write a duration in the unit that suits it, such as "0.4 s", "12 min" or "3.5 h"."""
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def storage(size: float) -> str:
    """Bytes, in decimal units."""
    unit, scale = next(u for u in (("GB", 1e9), ("MB", 1e6), ("kB", 0)) if size >= u[1])
    return f"{size / max(scale, 1e3):,.1f} {unit}"
