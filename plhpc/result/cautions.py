"""What a reader should know before relying on the estimates."""

import numpy as np

from plhpc.estimation.correlation import Correlations
from plhpc.result.estimates import flags
from plhpc.store.record import Record
from plhpc.tables.display import listed


def cautions(record: Record) -> tuple[str, ...]:
    """One sentence or two for each kind of trouble, however many parameters share it."""
    parameters, average = record.study.parameters, record.average
    marked: dict[str, list[int]] = {}
    for position, flag in enumerate(flags(record)):
        if flag and parameters[position].kind != "cov":
            marked.setdefault(flag, []).append(position)
    found = []
    if held := marked.get("B"):
        names = [f"{parameters[i].name} = {average.estimates[i]:g}" for i in held]
        found.append(
            f"On the boundary, and so without a standard error or interval: {listed(names)}. "
            "The other standard errors treat a boundary value as known."
        )
    if undefined := marked.get("U"):
        names = [parameters[i].name for i in undefined]
        found.append(f"Undefined, because a standard deviation is zero: {listed(names)}.")
    if partly := marked.get("b"):
        touched = np.add(average.on_boundary, average.undefined)
        names = [f"{parameters[i].name} ({touched[i]} of {average.counts[i]})" for i in partly]
        found.append(
            f"On the boundary or undefined in some subfits: {listed(names)}. "
            "Those subfits add no variance, so such an interval is only a guide."
        )
    correlations = Correlations.of(parameters, average.estimates)
    if not correlations.is_valid:
        found.append(
            "The correlation matrix of the random effects, assembled from subfits, is not positive "
            f"semi-definite (smallest eigenvalue {correlations.smallest_eigenvalue:.3g}). Each "
            "entry stands, but principal components and predictions use the nearest valid matrix."
        )
    return tuple(found)
