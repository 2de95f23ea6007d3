"""How subjects and times are written in names and messages."""

from collections.abc import Sequence

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.tables.display import listed

_MOST_NAMED = 5


def spelled(time: float) -> str:
    """A time, free of rounding noise."""
    return f"{time:.12g}"


def labels(subject: Integers, ids: Sequence[str]) -> list[str]:
    """Each of these subjects once, as `"17"`."""
    return [f'"{ids[i]}"' for i in np.unique(subject).tolist()]


def labels_at(subject: Integers, time: Floats, ids: Sequence[str]) -> list[str]:
    """Each subject of these visits once, with its first time among them, as `"17" (at 3)`."""
    firsts = time[np.unique(subject, return_index=True)[1]]
    return [f"{who} (at {spelled(t)})" for who, t in zip(labels(subject, ids), firsts, strict=True)]


def named(subjects: Sequence[str]) -> str:
    """`subject "4"`, or `7 subjects: "4", "9", ... and 2 more`, from their `labels`."""
    if len(subjects) == 1:
        return f"subject {subjects[0]}"
    return f"{len(subjects):,} subjects: {listed(subjects, _MOST_NAMED)}"
