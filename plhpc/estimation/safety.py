"""Whether the average of partitions' subfits can stand in for one fit to all the subjects.

It can when every partition's likelihood is nearly the same quadratic. Then their variances are
nearly equal too, and so weighting by them hardly moves the average. Rare events break this.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.combine import Average, Estimates
from plhpc.estimation.maxima import TWO_MAXIMA

_MOST_SHIFT = 0.25  # standard errors


class Ending(Protocol):
    """How a subfit ended, as its block or its receipt tells."""

    @property
    def status(self) -> str: ...

    @property
    def message(self) -> str: ...


def objection_to_averaging(
    endings: Sequence[Ending], combined: Average, subjects: Sequence[int], names: Sequence[str]
) -> str:
    """Why these partitions should be pooled instead, as a clause, or else nothing.

    `endings` are in order of partition and then component. `names` are the P parameters'.
    """
    subfits, stack = combined.subfits, combined.stack
    statuses = np.array([ending.status for ending in endings]).reshape(len(subjects), -1)
    if (statuses == "failed").any():
        return "a partition could not be fitted alone"
    if any(TWO_MAXIMA in ending.message for ending in endings):
        return "partitions fitted alone may choose different maxima"
    if (uneven := (subfits.boundary != subfits.boundary[0]).any(axis=0)).any():
        return (
            f"{names[stack.parameter[uneven.argmax()]]} is on its boundary in some partitions only"
        )
    if (statuses != statuses[0]).any():
        return "only some partitions end on a boundary"
    shifts = _shifts(subfits, np.divide(subjects, sum(subjects)))
    if shifts.max() > _MOST_SHIFT:
        return f"each partition says too little about {names[stack.parameter[shifts.argmax()]]}"
    return ""


def pooling_note(objection: str, partitions: int) -> str:
    """What to tell a user whose automatic partitions are pooled for this reason."""
    return (
        f"The {partitions:,} partitions are pooled, not averaged, because {objection}. That gives "
        'the estimates of one fit to all the subjects. To ask for it, set combine = "pooled".'
    )


def _shifts(subfits: Estimates, shares: Floats) -> Floats:
    """(R,) roughly the most standard errors by which each average may miss the pooled estimate.

    That is how far weighting by precision moves it, which may be little by chance, and how far
    the variances' spread makes it likely to.
    """
    free = ~subfits.boundary[0] & subfits.variances.any(axis=0)
    values, variances = subfits.values[:, free], subfits.variances[:, free]
    precisions = 1 / np.maximum(variances, 1e-12 * variances.max(axis=0))
    weighted = (precisions * values).sum(axis=0) / precisions.sum(axis=0)
    shifts = np.zeros(len(free))
    shifts[free] = np.abs(weighted - shares @ values) / np.sqrt(shares**2 @ variances)
    shifts[free] += variances.std(axis=0, ddof=1) / variances.mean(axis=0)
    return shifts
