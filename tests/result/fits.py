"""Fits of the liver trial that several test files read, each made once."""

import warnings
from functools import cache
from pathlib import Path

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
