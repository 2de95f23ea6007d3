"""The jobs that both versions fit. It uses only what the first release made public.

As a program it reads one job's name a line, and answers each with a line of JSON.
"""

import json
import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

import plhpc
from benchmarks.studies import diabetes, trends

LIVER = Path(__file__).parents[2] / "jobs" / "data" / "pbcseq.csv"


@dataclass(frozen=True)
class Job:
    title: str
    data: Callable[[], pd.DataFrame]
    outcomes: dict[str, str]
    fixed: str
    random: str = "1"


def _liver(title: str, **outcomes: str) -> Job:
    return Job(f"Liver: {title}", lambda: pd.read_csv(LIVER), outcomes, "year + male", "1 + year")


def _trends(title: str, family: str, count: int, subjects: int, visits: int, random: str) -> Job:
    outcomes = {f"{'y' if family == 'gaussian' else 'o'}{k}": family for k in range(count)}
    title = f"{count} {family} outcomes{title}, {subjects:,} x {visits}"
    return Job(title, lambda: trends(subjects, count, visits), outcomes, "time + age", random)


_TERMS = "time + duration + gender + insulin"
JOBS = {
    "signs": _liver(
        "four signs with slopes",
        **dict.fromkeys(["edema", "stage", "hepato", "spiders"], "ordinal"),
    ),
    "two-signs": _liver("edema and hepato with slopes", edema="ordinal", hepato="ordinal"),
    "labs": _liver(
        "logbili, platelet and spiders with slopes",
        logbili="gaussian",
        platelet="poisson",
        spiders="binary",
    ),
    "slopes": _trends(" with slopes", "ordinal", 4, 1000, 6, "1 + time"),
    "intercepts": _trends("", "ordinal", 12, 2000, 4, "1"),
    "gaussian": _trends(" with slopes", "gaussian", 12, 1000, 6, "1 + time"),
    "binary-pair": Job(
        "Binary pair, 2,259 x 2", diabetes, {"high_ldl": "binary", "high_hba1c": "binary"}, _TERMS
    ),
    "binary": Job("One binary outcome, 2,259 x 2", diabetes, {"high_ldl": "binary"}, _TERMS),
}


def fit(job: Job) -> dict[str, Any]:
    """The processor time of the whole call, and its table."""
    frame, model = job.data(), plhpc.Mixed(job.outcomes, fixed=job.fixed, random=job.random)
    with patch("plhpc.execution.runner.LOCAL_CLUSTER_SECONDS", math.inf):  # so, in this process
        began = time.process_time()
        table = plhpc.fit(model, frame, subject="id").estimates
    seconds, pairs = time.process_time() - began, len(job.outcomes) * (len(job.outcomes) - 1) // 2
    columns = table[["estimate", "std_error"]].to_dict("list") | {"package": plhpc.__file__}
    return {"seconds": seconds, "integrals": frame.id.nunique() * max(pairs, 1), **columns}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    families = {"y0": "gaussian", "y1": "gaussian", "o0": "ordinal", "o1": "poisson"}
    fit(Job("Loading the kernels", lambda: trends(100, 2), families, "time", "1 + time"))
    for line in sys.stdin:
        print(json.dumps(fit(JOBS[line.strip()])), flush=True)
