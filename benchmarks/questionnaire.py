"""All 190 pairs of 20 state-anxiety items, and whether a much finer integration moves them.

    python -m benchmarks.questionnaire anxiety.csv

The file is William Revelle's `psychTools::sai`, which plhpc may not redistribute: a column `person`
that is unique across studies, `study`, `time`, and then the items.
"""

import sys
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import plhpc
from benchmarks.subfits import subfit
from benchmarks.timing import duration, hardware
from plhpc.models.mixed import objective


def largest_move(frame: pd.DataFrame, pair: list[str]) -> float:
    """In standard errors, when the lattice aims at an error of e⁻⁴⁰ in place of its own choice."""
    fit = subfit(plhpc.Mixed(dict.fromkeys(pair, "ordinal"), fixed="time"), frame)
    usual = fit()
    with mock.patch.object(objective, "PRECISIONS", (40.0,)):
        finer = fit()
    assert (usual.boundary == finer.boundary).all(), pair
    errors = np.sqrt(((finer.jacobian @ finer.inverse) * finer.jacobian).sum(axis=1))
    free = ~finer.boundary
    return float((np.abs(usual.estimate - finer.estimate)[free] / errors[free]).max())


if __name__ == "__main__":
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    frame = pd.read_csv(sys.argv[1]).rename(columns={"person": "id"})
    items = list(frame.columns[3:])
    start = time.perf_counter()
    result = plhpc.fit(
        plhpc.Mixed(dict.fromkeys(items, "ordinal"), fixed="time"), frame, subject="id"
    )
    print(hardware())
    print(f"Whole fit, imports included: {duration(time.perf_counter() - start)}")
    print(result.subfits.status.value_counts().to_dict())
    moves = [largest_move(frame, [a, b]) for i, b in enumerate(items) for a in items[:i]]
    print(f"Largest move of any subfit's estimate: {max(moves):.1g} SE")
