"""Checks on visit times, with messages that name the subjects."""

from collections.abc import Sequence

import numpy as np

from plhpc.design import DataSummary, Floats, Integers
from plhpc.errors import InputError
from plhpc.models.visit_pairs.wording import labels_at, named

_ROUNDING = 1e-14


def require_time(layout: DataSummary, needs: str) -> str:
    """The name of the time column. `needs` says what it is wanted for."""
    if layout.time is None:
        raise InputError(f'{needs} needs the times of the visits. Name the column: time = "...".')
    return layout.time


def repeats(subject: Integers, time: Floats, ids: Sequence[str]) -> list[str]:
    """Each subject that has two visits at one time, as `"17" (at 3)`. Rows are sorted."""
    same = np.diff(time) <= _ROUNDING * np.abs(time).max(initial=0)
    rows = np.flatnonzero((np.diff(subject) == 0) & same)
    return labels_at(subject[rows], time[rows], ids)


def refuse_repeats(found: Sequence[str], time: str) -> None:
    """Raise InputError if `repeats` found any."""
    if found:
        raise InputError(
            f'"{time}" is repeated within {named(found)}. Each visit of a subject needs a time of '
            "its own: correct the times, or keep one row for each."
        )
