"""Checks on visit times, with messages that name the subjects."""

from collections.abc import Sequence

import numpy as np

from plhpc.design import Floats, Integers, Layout
from plhpc.errors import InputError

_MOST_NAMED = 5


def require_time(layout: Layout, needs: str) -> str:
    """The name of the time column. `needs` says what it is wanted for."""
    if layout.time is None:
        raise InputError(f'{needs} needs the times of the visits. Name the column: time = "...".')
    return layout.time


def repeats(subject: Integers, time: Floats, ids: Sequence[str]) -> list[str]:
    """Each subject that has two visits at one time, as `"17" (at 3)`. Rows are sorted."""
    rows = np.flatnonzero((subject[1:] == subject[:-1]) & (time[1:] == time[:-1]))
    rows = rows[np.unique(subject[rows], return_index=True)[1]]
    return [f'"{ids[subject[row]]}" (at {time[row]:.12g})' for row in rows]


def refuse_repeats(found: Sequence[str], time: str) -> None:
    """Raise InputError if `repeats` found any."""
    if found:
        raise InputError(
            f'"{time}" is repeated within {named(found)}. Each visit of a subject needs a time of '
            "its own: correct the times, or keep one row for each."
        )


def named(subjects: Sequence[str]) -> str:
    """`subject "4"`, or `7 subjects: "4", "9", ... and 2 more`, from labels already quoted."""
    if len(subjects) == 1:
        return f"subject {subjects[0]}"
    more = f" and {len(subjects) - _MOST_NAMED:,} more" * (len(subjects) > _MOST_NAMED)
    return f"{len(subjects):,} subjects: {', '.join(subjects[:_MOST_NAMED])}{more}"
