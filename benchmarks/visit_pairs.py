"""What pairs of visits cost: a fit of the probit paper's size, longer series, and one huge cluster.

    python -m benchmarks.visit_pairs

Times are processor seconds of `plhpc.fit` on a data frame, after a first fit has loaded the
kernels. Memory is the peak of what Python and NumPy allocate during the fit.
"""

import time
import tomllib
import tracemalloc
import warnings
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import plhpc

DIARIES = Path(__file__).parents[1] / "jobs" / "sweeps" / "maop_diaries.toml"
CLUSTER = 5_000


def diary_fit(stretch: float, repeats: int) -> tuple[int, float]:
    """The visits and the median seconds, with each series `stretch` times its usual length."""
    study = tomllib.loads(DIARIES.read_text(encoding="utf-8"))
    for key in ("occasions", "fewest"):
        study["population"][key] = round(stretch * study["population"][key])
    model, visits, seconds = plhpc.Maop(**study["model"]), [], []
    for replicate in range(1, repeats + 1):
        frame = plhpc.simulate(study, replicate=replicate).dropna()
        began = time.process_time()
        plhpc.fit(model, frame, subject="id", time="time")
        seconds.append(time.process_time() - began)
        visits.append(len(frame))
    return round(median(visits)), median(seconds)


def cluster_peaks() -> dict[str, int]:
    """Bytes, by kind, with one subject of CLUSTER visits among a hundred of five."""
    rng, lengths = np.random.default_rng(0), [CLUSTER, *[5] * 100]
    subject = np.repeat(np.arange(len(lengths)), lengths)
    counts = rng.poisson(1, len(subject)) + rng.poisson(0.3, len(lengths))[subject]
    frame = pd.DataFrame(
        {"id": subject, "t": np.arange(len(subject)), "n": counts, "y": counts > 1}
    )
    fits = [
        (plhpc.PoissonPairs("n"), None),
        (plhpc.Maop("y"), "t"),
        (plhpc.Bahadur("y", correlation="exchangeable"), None),
    ]
    peaks = {}
    for model, times in fits:
        plhpc.fit(model, frame[CLUSTER:], subject="id", time=times)
        tracemalloc.start()
        plhpc.fit(model, frame, subject="id", time=times)
        peaks[model.kind] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peaks


def main() -> None:
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)  # the cluster's data put maop on a boundary
    diary_fit(0.25, 1)
    print("maop, 119 subjects, window 12\n visits  seconds  µs a visit")
    for stretch, repeats in ((0.5, 3), (1, 5), (2, 3), (4, 3), (8, 1)):
        visits, seconds = diary_fit(stretch, repeats)
        print(f"{visits:7,}  {seconds:7.2f}  {1e6 * seconds / visits:10.1f}", flush=True)
    pairs = CLUSTER * (CLUSTER - 1) // 2
    print(f"\nA cluster of {CLUSTER:,} visits. Two indices a pair would be {16e-6 * pairs:.0f} MB.")
    for kind, peak in cluster_peaks().items():
        print(f"{kind:14}{peak / 1e6:5.1f} MB")


if __name__ == "__main__":
    main()
