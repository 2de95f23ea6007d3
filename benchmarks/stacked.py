"""Time and memory to read a stacked file, as it grows: python -m benchmarks.stacked [ROWS ...]

The file has ten outcomes at ten visits, ids as text, and rows for `where` to leave out. It is in
the order of its outcomes, so each subject's rows lie all over it. Every size is read, checked and
partitioned by a process of its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import plhpc
from plhpc.fitting.prepare import prepare
from plhpc.job import job_from_keywords

OUTCOMES = [f"LAB{k}" for k in range(10)]
VISITS = 10


def write(path: Path, rows: int) -> None:
    subjects, rng = rows // (VISITS * len(OUTCOMES)), np.random.default_rng(0)
    subject = np.repeat(np.arange(subjects), VISITS)
    ids = pa.array([f"01-701-{k:07d}" for k in range(subjects)]).take(subject)
    with path.open("wb") as file:
        for outcome in OUTCOMES:
            values = rng.normal(size=subjects)[subject] + rng.normal(size=len(subject))
            table = {
                "USUBJID": ids,
                "TRTP": pa.array(["Placebo", "Drug"]).take(subject % 2),
                "AVISITN": np.tile(np.arange(VISITS), subjects),
                "PARAMCD": pa.repeat(outcome, len(subject)),
                "AVAL": values.round(3),
                "DTYPE": pa.array(["", "LOCF"]).take(rng.binomial(1, 0.05, len(subject))),
            }
            options = csv.WriteOptions(include_header=outcome == OUTCOMES[0])
            csv.write_csv(pa.table(table), file, options)


def read(path: Path) -> tuple[float, float]:
    """Return the seconds of processor time, and the peak of resident memory in MB."""
    keys = {
        "subject": "USUBJID",
        "time": "AVISITN",
        "where": 'DTYPE == ""',
        "stacked": {"name": "PARAMCD", "value": "AVAL"},
    }
    model = plhpc.Mixed(dict.fromkeys(OUTCOMES, "gaussian"), fixed="TRTP * AVISITN")
    start = time.process_time()
    prepare(job_from_keywords(model, path, keys), path.with_suffix(""))
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    print(f"{'Rows':>12} {'File, MB':>9} {'Seconds':>8} {'A million':>10} {'Peak, MB':>9}")
    for rows in map(int, sys.argv[1:] or (1_000_000, 3_000_000, 10_000_000)):
        with (
            tempfile.TemporaryDirectory() as folder,
            multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
        ):
            pool.apply(write, (path := Path(folder, "stacked.csv"), rows))
            seconds, peak = pool.apply(read, (path,))
            size = path.stat().st_size / 1e6
        print(f"{rows:12,} {size:9.0f} {seconds:8.1f} {seconds / rows * 1e6:10.2f} {peak:9.0f}")


if __name__ == "__main__":
    main()
