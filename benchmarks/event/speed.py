"""How long joint models with an event take.

    python -m benchmarks.event.speed            # the liver trial, with warm kernels
    python -m benchmarks.event.speed --large    # 200,000 subjects, 10 markers with slopes

The large fit runs as `plhpc fit` in a process of its own, and is timed to its written report.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import special

from benchmarks.event import liver
from benchmarks.scale import peak_bytes
from benchmarks.timing import duration, hardware, print_row

CASES = {
    "7 Gaussian markers, by pairs": {},
    "7 Gaussian markers, in full": {"method": "full"},
    "and 3 binary signs with intercepts, by pairs": {"signs": liver.SIGNS, "sign_effects": "1"},
    "and 3 binary signs with slopes, by pairs": {"signs": liver.SIGNS},
}
MARKERS, VISITS, PIECE = 10, 6, 10_000
TREND, LOG_HAZARD_RATIO, LOADING = 0.3, -0.4, 0.6


def processor_seconds() -> float:
    """Of this process, and of its children that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def time_liver() -> None:
    frame = liver.visits()
    liver.fit(frame[frame.id < 100], liver.MARKERS[:1], liver.SIGNS[1:])  # loads the kernels
    print_row(["Death with", "Subfits", "Wall", "Processor"], header=True)
    for label, keys in CASES.items():
        began, used = time.perf_counter(), processor_seconds()
        result = liver.fit(frame, liver.MARKERS, **keys)
        wall, used = time.perf_counter() - began, processor_seconds() - used
        print_row([label, len(result.subfits), duration(wall), duration(used)])


def piece(first: int, n: int, rng: np.random.Generator) -> pa.Table:
    """Every random effect, and the event's normal score, loads alike on one common factor."""
    latent = LOADING * rng.normal(size=(n, 1))
    latent = latent + (1 - LOADING**2) ** 0.5 * rng.normal(size=(n, 2 * MARKERS + 1))
    treated = rng.integers(2, size=n)
    event = -special.log_ndtr(latent[:, -1]) / (0.1 * np.exp(LOG_HAZARD_RATIO * treated))
    end = np.minimum(event, rng.uniform(3, VISITS, n))
    subject, year = np.nonzero(np.arange(VISITS) < end[:, None])
    year = year * rng.uniform(0.9, 1, len(year))
    columns = {"id": first + subject, "year": year, "treated": treated[subject]}
    columns |= {"years": end[subject], "died": (event == end)[subject] * 1}
    for j in range(MARKERS):
        level, slope = latent[subject, 2 * j], TREND + 0.25 * latent[subject, 2 * j + 1]
        columns[f"y{j}"] = level + slope * year + 0.5 * rng.normal(size=len(year))
    return pa.table(columns)


def time_large(subjects: int) -> None:
    job = [
        'data = "data.parquet"\nsubject = "id"\ntime = "year"',
        '[model]\nfixed = "year + treated"\nrandom = "1 + year"\n[model.outcomes]',
        'years = { family = "event", status = "died", fixed = "treated", knots = [1, 2, 3, 4] }',
        *(f'y{j} = "gaussian"' for j in range(MARKERS)),
    ]
    with tempfile.TemporaryDirectory(prefix="plhpc-event-") as folder:
        rng = np.random.default_rng(0)
        with pq.ParquetWriter(Path(folder, "data.parquet"), piece(0, 1, rng).schema) as writer:
            for first in range(0, subjects, PIECE):
                writer.write_table(piece(first, min(PIECE, subjects - first), rng))
        Path(folder, "job.toml").write_text("\n".join(job))
        began, used = time.perf_counter(), processor_seconds()
        command = [sys.executable, "-m", "plhpc", "fit", "job.toml", "--out", "run"]
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        wall, used = time.perf_counter() - began, processor_seconds() - used
        table = pd.read_csv(Path(folder, "run", "estimates.csv"), index_col="parameter")
        solving = pd.read_csv(Path(folder, "run", "subfits.csv")).seconds
    truth = dict.fromkeys(table.index[table.kind == "cor"], LOADING**2)
    truth |= {f"y{j}:year": TREND for j in range(MARKERS)} | {"years:treated": LOG_HAZARD_RATIO}
    errors = ((table.estimate - pd.Series(truth)) / table.std_error).dropna()
    print(
        f"{subjects:,} subjects: {duration(wall)}, with {duration(used)} of processor time",
        f"{len(solving)} subfits, which took {duration(solving.sum())} in all",
        f"the largest process held {peak_bytes(resource.RUSAGE_CHILDREN) / 1e9:.2f} GB",
        f"the worst of {len(errors)} estimates is {errors.abs().max():.1f} SE from its truth",
        sep="\n",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", nargs="?", type=int, const=200_000, metavar="SUBJECTS")
    size = parser.parse_args().large
    warnings.simplefilter("ignore")
    print(hardware())
    time_large(size) if size else time_liver()
