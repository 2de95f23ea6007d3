"""Full likelihoods of many Gaussian outcomes with slopes, beside their pairs.

    python -m benchmarks.gaussian

Times are the processor's, for a whole `plhpc.fit` with its warnings, warm and in one process.
"""

import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import plhpc
from benchmarks.studies import trends
from benchmarks.timing import duration, hardware, print_row
from plhpc.execution import runner

LIVER = Path(__file__).parents[1] / "jobs" / "data" / "pbcseq.csv"
LOGGED = ["bili", "ast", "protime", "alk.phos", "platelet", "chol"]


def seconds(model: plhpc.Mixed, frame: pd.DataFrame, **keys: Any) -> str:
    began = time.process_time()
    with mock.patch.object(runner, "LOCAL_CLUSTER_SECONDS", np.inf):
        result = plhpc.fit(model, frame, subject="id", **keys)
    singular = keys and (result.subfits.status == "boundary").all()
    return duration(time.process_time() - began) + " (singular)" * bool(singular)


def compare(label: str, frame: pd.DataFrame, outcomes: list[str], fixed: str, slope: str) -> None:
    independent, correlated = (
        plhpc.Mixed(
            dict.fromkeys(outcomes, "gaussian"), fixed=fixed, random=slope, residual=residual
        )
        for residual in ("independent", "correlated")
    )
    full = [seconds(model, frame, method="full") for model in (independent, correlated)]
    print_row([label, *full, seconds(independent, frame)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    liver = pd.read_csv(LIVER)
    liver[LOGGED] = np.log(liver[LOGGED])
    seconds(plhpc.Mixed({"bili": "gaussian", "ast": "gaussian"}), liver)  # loads the kernels

    print(hardware())
    print_row(["Data", "Full", "Full, correlated residuals", "Pairs"], header=True)
    compare("Seven liver markers", liver, [*LOGGED, "albumin"], "year + male", "1 + year")
    frame, outcomes = trends(1000, 22), [f"y{k}" for k in range(22)]
    compare("22 outcomes, 1,000 x 6", frame, outcomes, "time + age", "1 + time")
    frame[outcomes] = frame[outcomes].mask(np.random.default_rng(0).random((6000, 22)) < 0.05)
    compare("The same, with 5% of values missing", frame, outcomes, "time + age", "1 + time")
