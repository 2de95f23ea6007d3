"""Whether the average of partitions' subfits can stand in for one fit to all the subjects.

It can when every partition's likelihood is nearly the same quadratic. Then their model-based
variances are nearly equal too, and weighting by them hardly moves the average. Rare events break
this. Sandwich variances would not serve: skewed data scatter them, and yet average well.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from plhpc.design import SUMS, DataSummary, Floats
from plhpc.estimation.combine import Average, Estimates
from plhpc.estimation.maxima import TWO_MAXIMA

_MOST_SHIFT = 0.25
"""The standard errors by which an average may miss the fit to all the subjects."""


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


def objection_from_size(layout: DataSummary, partitions: int) -> str:
    """Why so many partitions are too many for these models, as a clause, or else nothing.

    A variance between n subjects is too small by the share p/n if p coefficients were fitted to
    them, and every partition fits its own. Over N subjects, its relative error is √(2/N).
    """
    for response in layout.responses.values():
        terms = [each for role, each in response.terms.items() if role not in (*SUMS, "random")]
        spent = 1 + sum(each.varying.count(False) for each in terms)
        if spent * (partitions - 1) > _MOST_SHIFT * math.sqrt(2 * response.subjects):
            return (
                f'each would fit its own subject-level coefficients of "{response.outcome}", '
                "which biases the variances"
            )
    return ""


def pooling_note(objection: str, partitions: int) -> str:
    """What to tell a user whose automatic partitions are pooled for this reason."""
    return (
        f"The {partitions:,} partitions are pooled, not averaged, because {objection}. That gives "
        'the estimates of one fit to all the subjects. To ask for it, set combine = "pooled".'
    )


def _shifts(subfits: Estimates, shares: Floats) -> Floats:
    """(R,) roughly the most standard errors by which each average may miss the pooled estimate.

    Pooling weights a partition by its curvature midway between its own estimate and the pooled
    one, and so moves the average about half as far as weighting by precision does. That move may
    be little by chance, so the one that the variances' spread makes likely is added.
    """
    free = (
        ~subfits.boundary[0] & subfits.variances.any(axis=0) & subfits.model_variances.any(axis=0)
    )
    values, variances = subfits.values[:, free], np.abs(subfits.model_variances[:, free])
    precisions = 1 / np.maximum(variances, 1e-12 * variances.max(axis=0))
    weighted = (precisions * values).sum(axis=0) / precisions.sum(axis=0)
    shifts = np.zeros(len(free))
    std_errors = np.sqrt(shares**2 @ subfits.variances[:, free])
    shifts[free] = np.abs(weighted - shares @ values) / std_errors / 2
    shifts[free] += variances.std(axis=0, ddof=1) / variances.mean(axis=0)
    return shifts
