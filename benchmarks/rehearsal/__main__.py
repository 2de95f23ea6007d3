"""Run the graph of 500,000 subjects x 100 outcomes on a thousand worker threads, on loopback.

    python -m benchmarks.rehearsal                              # 500 workers of 2 threads
    python -m benchmarks.rehearsal --workers 200 --threads 3    # what two cores can host

The graph, the scheduler, the supervisor, the driver's progress and TLS are the real ones, and so is
each task's check for finished blocks. The arithmetic, with the reading and writing of its rows and
scores, is replaced by sleeps whose lengths are first measured on one real partition.
"""

import argparse
import json
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import plhpc
from benchmarks.rehearsal import host
from benchmarks.scale import SLOPES, Case, write_data
from benchmarks.timing import hardware
from plhpc.execution.clusters import worker
from plhpc.execution.clusters.local import Local
from plhpc.execution.driver import driving
from plhpc.execution.graph import Graph
from plhpc.execution.runner import open_runner
from plhpc.fitting import reducer, singles, staging, tasks
from plhpc.fitting.graph import add_fit, add_preparation
from plhpc.fitting.prepare import prepare
from plhpc.fitting.run import fit_in_directory
from plhpc.fitting.tiling import choose_tiling
from plhpc.job import job_from_keywords
from plhpc.store.disk import DiskStore
from plhpc.store.schema import declare
from plhpc.store.spec import Partition
from plhpc.store.study_json import write_spec

PARTITION, VISITS, MEASURED_OUTCOMES, HOSTS = 20_000, 4, 8, 4
SPREAD = 0.1
"""The sleeps vary with this coefficient of variation, so that tasks do not end in step."""


def job_of(folder: Path, subjects: int, outcomes: int):
    write_data(Case(subjects, outcomes, VISITS), data := folder / f"{subjects}x{outcomes}.parquet")
    model = plhpc.Mixed({f"y{j}": "ordinal" for j in range(outcomes)}, fixed=" + ".join(SLOPES))
    return job_from_keywords(model, data, {"subject": "id"})


def large_spec(fit, subjects: int):
    """The spec of a small sample of the same outcomes, as it would be with all the subjects."""
    count = subjects // PARTITION
    partitions = tuple(Partition(str(m + 1), PARTITION, VISITS * PARTITION) for m in range(count))
    layout = replace(fit.spec.layout, subjects=subjects)
    spec = replace(fit.spec, partitions=partitions, layout=layout)
    return replace(spec, tiling=choose_tiling(spec, fit.model))


def measure_tasks(folder: Path, spec) -> dict[str, float]:
    """Each task's processor seconds, from a real partition with fewer outcomes, cut alike."""
    job, spent = job_of(folder, PARTITION, MEASURED_OUTCOMES), {}

    def timing(name, module, function):
        real = getattr(module, function)

        def timed(*arguments):
            began = time.process_time()
            answer = real(*arguments)
            each = len(arguments[2]) if name == "single" else 1  # it fits several outcomes
            spent.setdefault(name, []).append((time.process_time() - began) / each)
            return answer

        return mock.patch.object(module, function, timed)

    with (
        mock.patch("plhpc.fitting.prepare.choose_tiling", return_value=spec.tiling),
        mock.patch("plhpc.fitting.run.default_backend", return_value=None),
        timing("stage", staging, "stage"),
        timing("single", singles, "single"),
        timing("subfit", tasks, "subfit"),
        timing("reduce-band", reducer, "reduce_band"),
        timing("collect", reducer, "collect"),
        timing("matrices", reducer, "matrices"),
    ):
        pairs = len(fit_in_directory(job, folder / "measured", None, []).subfits)
    wider = len(spec.components) / pairs
    seconds = {name: wider * np.mean(each) for name, each in spent.items()}
    return seconds | {
        "stage": spent["stage"][0] * len(spec.layout.responses) / MEASURED_OUTCOMES,
        "single": np.mean(spent["single"]),
        "subfit": sum(spent["subfit"]) / pairs,
    }


def rehearse(folder: Path, fit, spec, workers: int, threads: int, seconds) -> None:
    log, subfits = folder / "sleeps.txt", len(spec.partitions) * len(spec.components)
    settings = {"seconds": seconds, "spread": SPREAD, "log": str(log), "threads": threads}
    os.environ[host.SETTINGS] = json.dumps(settings | {"workers": workers // HOSTS})
    with (
        driving(folder / "run") as driver,
        open_runner(driver.directory, [driver.report]) as runner,
        mock.patch.object(worker, "MODULE", host.__name__),
    ):
        driver.adopt("fit", fingerprint := fit.fingerprint())
        write_spec(driver.directory, spec)
        declare(driver.directory, spec)
        store = DiskStore(driver.directory, fingerprint.digest, spec)
        fit.model.compile()  # as a driver does before it builds the graph
        runner.use(Local(cores=HOSTS))
        runner.workers.client.wait_for_workers(workers, timeout=900)

        began, clock = time.time(), time.process_time()
        graph = Graph(store.directory)
        ready = add_preparation(graph, store, [None] * len(spec.partitions))
        runner.compute(graph, [add_fit(graph, store, ready, None, keep=True)])
        wall, driver_seconds = time.time() - began, time.process_time() - clock

    sleeps = pd.read_csv(log, sep=" ", names=["task", "began", "length", "ended"])
    own = sleeps[sleeps["task"] == "subfit"]
    first, last = own["began"].min(), own["ended"].max()
    capacity = workers * threads * (last - first)
    inside = (sleeps["began"] + sleeps["length"]).clip(first, last) - sleeps["began"].clip(
        first, last
    )
    print(
        f"{workers:,} workers, {workers * threads:,} threads; {subfits:,} subfits in {len(own):,} "
        f"tasks, of {len(graph.tasks):,} in the graph",
        f"the whole graph: {wall:.1f} s, of which {last - first:.1f} s from the first subfit to "
        "the last",
        f"threads busy in that time: {inside.sum() / capacity:.1%}, and "
        f"{own['length'].sum() / capacity:.1%} with subfits alone",
        f"scheduler and driver, for the whole graph: {driver_seconds:.1f} s of processor time, or "
        f"{1e3 * driver_seconds / subfits:.3f} ms a subfit",
        sep="\n",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--subjects", type=int, default=500_000)
    parser.add_argument("--outcomes", type=int, default=100)
    parser.add_argument("--workers", type=int, default=500, help=f"a multiple of {HOSTS}")
    parser.add_argument("--threads", type=int, default=2, help="of each worker")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="plhpc-rehearsal-") as name:
        folder = Path(name)
        fit = prepare(job_of(folder, 500, options.outcomes), folder / "scratch")
        spec = large_spec(fit, options.subjects)
        seconds = measure_tasks(folder, spec)
        print(hardware(), spec.tiling, sep="\n")
        print("measured: " + ", ".join(f"{k} {v:.2f} s" for k, v in seconds.items()), flush=True)
        rehearse(folder, fit, spec, options.workers, options.threads, seconds)


if __name__ == "__main__":
    main()
