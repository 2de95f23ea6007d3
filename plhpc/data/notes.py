"""What reading the data has to tell the user."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Note:
    text: str
    level: Literal["info", "warning"] = "info"
    """A warning may mean a wrong reading or a loss of data."""


def warnings_among(notes: Iterable[Note]) -> list[str]:
    return [note.text for note in notes if note.level == "warning"]
