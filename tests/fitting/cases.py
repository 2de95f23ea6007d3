"""The data and models that the tests of whole runs share."""

from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import plhpc
from plhpc.result import record_of

LIVER_FILE = Path(__file__).parents[2] / "jobs" / "data" / "pbcseq.csv"
LIVER = pd.read_csv(LIVER_FILE)
SIGNS = plhpc.Mixed(dict.fromkeys(["edema", "hepato", "spiders"], "ordinal"), fixed="year + male")
# The rows that lack a sign, and the like, are not what these tests are about.
QUIET = "ignore::plhpc.errors.PlhpcWarning"


def fit(model=SIGNS, data=LIVER, **keys):
    """The record of a fit."""
    return record_of(plhpc.fit(model, data, subject="id", **keys))


def assert_same(first, second, tolerance=1e-9):
    for got, expected in [
        (first.average.estimates, second.average.estimates),
        (first.std_errors, second.std_errors),
        (first.covariance(), second.covariance()),
    ]:
        np.testing.assert_allclose(got, expected, rtol=0, atol=tolerance)


def start_times(record):
    """When each subfit began, which changes if it is ever repeated."""
    return {(each.partition, each.component): each.started for each in record.receipts}


def finished_receipts(store):
    """Those of the subfits that a run, perhaps still going, need not repeat."""
    places = product(range(len(store.spec.partitions)), store.spec.bundles)
    return [each.receipt for place in places for each in store.finished_subfits(*place).values()]


def tiled(tiling):
    """Cut small fits as large ones are."""
    return mock.patch("plhpc.fitting.prepare.choose_tiling", return_value=tiling)
