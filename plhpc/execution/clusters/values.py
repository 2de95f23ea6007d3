"""The kinds of value in a cluster config. What passes these checks is safe in a job script."""

import datetime
import re
from typing import Annotated, Any

from dask.utils import parse_bytes
from pydantic import BeforeValidator, Field

from plhpc.options import Whole

_SHORTEST_WALLTIME = 60


def _word(value: Any) -> str:
    """Schedulers differ in how directives are quoted, so what would need quoting is refused."""
    if not isinstance(value, str):
        raise ValueError(f"should be text in quotes, not {value!r}.")
    if not re.fullmatch(r"[\w@][\w.,:@+=/-]*", value.strip(), re.ASCII):
        raise ValueError(
            f"{value!r} cannot go in a job script. Use letters, digits and . , : @ + = / - _ only."
        )
    return value.strip()


def _lines(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(line, str) for line in value):
        raise ValueError(f'should be a list of lines, as in ["one", "two"], not {value!r:.80}.')
    return tuple(line.strip() for line in value if line.strip())


def _directives(value: Any) -> tuple[str, ...]:
    lines = _lines(value)
    for line in lines:
        if not line.isprintable():
            raise ValueError(f"{line!r} has a line break or a control character. Give one a line.")
        if line.startswith("#"):
            raise ValueError(f'leave "{line.split()[0]}" off {line!r}: it is added for you.')
    return lines


def _bytes(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"(?i)\d+(\.\d+)? ?[MGT](i?B)?", value.strip()):
        return parse_bytes(value)
    raise ValueError(f'should be an amount with its unit, as in "16GB" or "500MiB", not {value!r}.')


def _seconds(value: Any) -> int:
    """Two fields are refused: "02:00" is two minutes to Slurm and PBS, and two hours to people."""
    text = value.isoformat() if isinstance(value, datetime.time) else value
    clock = r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)"
    match = re.fullmatch(clock, text.strip(), re.ASCII) if isinstance(text, str) else None
    if match is None:
        raise ValueError(f'should be hours:minutes:seconds, as in "02:00:00", not {value!r}.')
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if total < _SHORTEST_WALLTIME:
        raise ValueError(f'should be at least "00:01:00", not {value!r}.')
    return total


def _ports(value: Any) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)[-:](\d+)", value, re.ASCII) if isinstance(value, str) else None
    if match is None or not 1024 <= int(match[1]) <= int(match[2]) <= 65535:
        raise ValueError(f'should be a range from 1024 to 65535, as in "9000-9099", not {value!r}.')
    return int(match[1]), int(match[2])


def as_clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


Count = Annotated[Whole, Field(ge=1)]
Word = Annotated[str, BeforeValidator(_word)]
Lines = Annotated[tuple[str, ...], BeforeValidator(_lines)]
Directives = Annotated[tuple[str, ...], BeforeValidator(_directives)]
Bytes = Annotated[int, BeforeValidator(_bytes)]
Walltime = Annotated[int, BeforeValidator(_seconds)]
Ports = Annotated[tuple[int, int], BeforeValidator(_ports)]
