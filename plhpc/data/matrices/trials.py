"""Binomial totals: the check of each row's trials, and advice where levels look like totals."""

from collections.abc import Sequence

import numpy as np

from plhpc.data.columns.rows import Rows
from plhpc.data.limits import MOST_TRIALS
from plhpc.data.matrices.outcomes import USE_BINOMIAL, Coding
from plhpc.data.notes import Note
from plhpc.data.text import excerpt, label
from plhpc.design import Booleans, Floats
from plhpc.errors import InputError

_MANY_LEVELS = 7  # more than the usual rating scale has


def check_trials(
    outcome: str, formula: str, rows: Rows, trials: Floats, successes: Floats | None
) -> None:
    """Refuse the first row at fault. One that lacks its outcome may have any trials.

    `successes` is None for a design whose outcomes are yet to be drawn.
    """
    successes = np.zeros(len(rows)) if successes is None else successes

    def refuse(wrong: Booleans, fault: str) -> None:
        if (wrong := wrong & ~np.isnan(successes)).any():
            at = rows.first(wrong)
            raise InputError(
                f'{rows.place(at)}: "{outcome}" is {label(successes[at])} out of '
                f"{label(trials[at])} trials in {excerpt(formula)}, but {fault}"
            )

    refuse(
        (trials < 0) | (trials > np.floor(trials)),
        "trials are a whole number from 1 up. Correct the row, or declare the code in missing.",
    )
    refuse(successes > trials, "successes cannot outnumber trials. Correct the row.")
    refuse(
        trials == 0,
        "a row needs at least one trial. Leave its outcome blank, or leave out such rows with the "
        "top-level key where.",
    )
    refuse(trials > MOST_TRIALS, f"the limit is {MOST_TRIALS:,} trials.")


def possible_totals(codings: Sequence[Coding]) -> list[Note]:
    """Point out ordinal outcomes whose many undeclared levels are counts from 0."""
    return [
        Note(
            f'"{coding.column.name}" is taken as {len(coding.labels)} ordered levels. '
            f"{USE_BINOMIAL} Otherwise, list its levels to confirm them."
        )
        for coding in codings
        if coding.request.levels is None
        and len(coding.labels) >= _MANY_LEVELS
        and coding.labels[0] == "0"
        and all(level.isdecimal() for level in coding.labels)
    ]
