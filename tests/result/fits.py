"""Fits that several test files use. Those of the liver trial are each made once."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import plhpc

JOBS = Path(__file__).parents[2] / "jobs"
SIGNS = {"edema": "ordinal", "hepato": "ordinal", "spiders": "ordinal"}


def visits():
    return pd.read_csv(JOBS / "data" / "pbcseq.csv")


def fit_quietly(model, frame, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plhpc.PlhpcWarning)
        return plhpc.fit(model, frame, subject="id", **keys)


@cache
def liver(fixed="year + male", **keys):
    return fit_quietly(plhpc.Mixed(SIGNS, fixed=fixed), visits(), **keys)


def trial():
    """The liver trial with an arm by name, three periods and a count."""
    frame = visits()
    return frame.assign(
        arm=frame.trt.map({0: "control", 1: "drug"}),
        period=(frame.year >= 1).astype(int) + (frame.year >= 4),
        decade=frame.age / 10,
        count=frame.bili.round(),
    )


def null_trial(subjects, carriers, outcomes="y", seed=0, sd=1.0):
    """Gaussian outcomes at four visits, with no effect of the time `t` or the exposure `x`."""
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(subjects), 4)
    frame = pd.DataFrame({"id": ids, "t": np.tile(range(4), subjects), "x": 1 * (ids < carriers)})
    shared = rng.normal(size=subjects)
    for name in outcomes:
        effects = sd * (shared + rng.normal(size=subjects)) / np.sqrt(2)
        frame[name] = effects[ids] + rng.normal(size=len(ids))
    return frame


def gaussian(frame, outcomes="y", fixed="t + x", **keys):
    return fit_quietly(plhpc.Mixed(dict.fromkeys(outcomes, "gaussian"), fixed=fixed), frame, **keys)
