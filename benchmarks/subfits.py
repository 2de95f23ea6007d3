"""What a subfit costs: beside plain NumPy, with random slopes, and over many outcomes.

python -m benchmarks.subfits
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

import plhpc
from benchmarks.plain import PlainPair
from benchmarks.studies import COVARIATES, DIABETES_SUBJECTS, diabetes, trends
from benchmarks.timing import duration, hardware, timed
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.estimation.block import Block
from plhpc.estimation.subfit import fit_block
from plhpc.options import FitOptions


def subfit(spec: plhpc.Mixed, frame: pd.DataFrame) -> Callable[[], Block]:
    """A whole subfit, from design arrays to the block: starting values, solving and scores."""
    options = FitOptions()
    prepared = prepare(frame, DataOptions(subject="id"), spec.requests(), options)
    model, sample = spec.bind(prepared.layout, options), prepared.sample(0)
    names = [model.parameters[i].name for i in model.components[0].parameters]
    return lambda: fit_block(model.objective(0, sample), names)


def against_plain_numpy() -> None:
    frame = diabetes()
    spec = plhpc.Mixed({"ldl": "ordinal", "hba1c": "ordinal"}, fixed=" + ".join(COVARIATES))
    ours, block = timed(subfit(spec, frame))
    errors = np.sqrt(block.inverse.diagonal())
    exact = block.estimate[: len(errors)]
    y = frame[["ldl", "hba1c"]].to_numpy().T.reshape(2, -1, 2)
    x = frame[list(COVARIATES)].to_numpy().reshape(-1, 2, len(COVARIATES))

    # The plain fit gets the coarsest grid that is accurate enough, and pays nothing to find it.
    for points in range(8, 65, 2):
        plain = PlainPair(y, x, points)
        if (gap := np.abs((plain.estimate() - exact) / errors).max()) < 0.01:
            break
    theirs, (_, _, information) = timed(plain.subfit)
    error_gap = np.abs(np.sqrt(np.linalg.inv(information).diagonal()) / errors - 1).max()
    print(f"Ordinal pair: {duration(ours)}, {1e6 * ours / DIABETES_SUBJECTS:.1f} µs a subject")
    print(f"Plain NumPy: {duration(theirs)}, {theirs / ours:.0f} times as long")
    print(f"  at {points} points; estimates within {gap:.1g} SE, errors within {error_gap:.2%}")


def with_slopes() -> None:
    frame, outcomes = trends(1000, 2), {"o0": "ordinal", "o1": "ordinal"}
    intercepts, slopes = (
        timed(subfit(plhpc.Mixed(outcomes, fixed="time + age", random=random), frame))[0]
        for random in ("1", "1 + time")
    )
    print(f"Ordinal pair, 1,000 x 6: intercepts {duration(intercepts)}, slopes {duration(slopes)}")
    print(f"  {slopes / intercepts:.0f} times as long")


def many_gaussian_outcomes() -> None:
    frame, outcomes = trends(1000, 22), {f"y{k}": "gaussian" for k in range(22)}
    model = plhpc.Mixed(outcomes, fixed="time + age", random="1 + time")
    seconds, _ = timed(lambda: plhpc.fit(model, frame, subject="id").estimates)
    print(f"22 Gaussian outcomes with slopes, 1,000 x 6, whole fit: {duration(seconds)}")


if __name__ == "__main__":
    print(hardware())
    against_plain_numpy()
    with_slopes()
    many_gaussian_outcomes()
