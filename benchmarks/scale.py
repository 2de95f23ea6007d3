"""How fits scale: memory, growth with subjects, gain from workers, and what the machinery costs.

    python benchmarks/scale.py                # full size: 8 GB of disk, on an idle machine
    python benchmarks/scale.py --size 0.05    # a twentieth of the subjects and of the pairs

Each run is a process of its own, with local workers and a run directory, timed from before it
imports plhpc until its report is written. Memory is read from /proc, so this needs Linux.
"""

import argparse
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

PIECE = 20_000  # subjects simulated at a time
CORES = 1_000  # for the projection


@dataclass(frozen=True)
class Case:
    subjects: int
    outcomes: int
    visits: int
    workers: int = 2

    def __str__(self) -> str:
        return f"{self.subjects:,} x {self.outcomes} x {self.visits}, {self.workers}w"


@dataclass(frozen=True)
class Run:
    """Seconds of wall time, unless named otherwise."""

    case: Case
    total: float
    reading: float
    staging: float
    starting: float
    """From the end of staging to the first subfit: loading kernels and starting workers."""
    fitting: float
    reducing: float
    subfits: int
    partitions: int
    solver_seconds: float
    """Summed over subfits, without their reading and writing."""
    driver_cpu: float
    """Spent by the scheduler and the client while the subfits ran."""
    driver_bytes: int
    worker_bytes: int
    planned_bytes: int
    disk_bytes: int
    planned_disk_bytes: int

    @property
    def machinery(self) -> float:
        """An upper bound on the share of Dask and Zarr.

        It counts staging, starting, the whole reducer with its arithmetic, every moment in which
        a worker was not solving, and the driver's processor time as if taken from the workers.
        """
        lost = self.fitting + (self.driver_cpu - self.solver_seconds) / self.case.workers
        return (self.staging + self.starting + lost + self.reducing) / self.total

    def projection(self, cores: int) -> dict[str, float]:
        """Seconds by part on many cores, with no queue and a file system that keeps up."""
        busy = self.fitting * self.case.workers
        waves = math.ceil(self.subfits / cores)
        reduction = self.reducing / math.ceil(self.partitions / self.case.workers)
        parallel, scheduling = waves * busy / self.subfits, self.driver_cpu
        return {
            "reading and staging": self.reading + self.staging,
            "starting": self.starting,
            "subfits" if parallel > scheduling else "scheduler": max(parallel, scheduling),
            "reducer": reduction * math.ceil(self.partitions / cores),
            "writing": self.writing,
        }

    @property
    def writing(self) -> float:
        before = self.reading + self.staging + self.starting + self.fitting + self.reducing
        return self.total - before


def write_data(case: Case, path: Path) -> None:
    """Four-level outcomes whose random intercepts have deviation 1.8 and correlation 0.4."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet as pq

    def piece(first: int) -> pa.Table:
        n = min(PIECE, case.subjects - first)
        subject = np.repeat(np.arange(n), case.visits)
        columns = {
            "id": first + subject,
            "time": np.tile(np.linspace(0, 1, case.visits), n),
            # A continuous covariate makes every subject distinct, so that none are fitted as one.
            "age": rng.normal(size=n)[subject],
        }
        common = rng.normal(size=n)
        for outcome in range(case.outcomes):
            effect = 1.8 * (0.4**0.5 * common + 0.6**0.5 * rng.normal(size=n))
            latent = 0.5 * columns["time"] - 0.3 * columns["age"] + effect[subject]
            latent += rng.logistic(size=len(subject))
            columns[f"y{outcome}"] = np.digitize(latent, [-1.5, 0, 1.5]).astype(np.int8)
        return pa.table(columns)

    rng = np.random.default_rng(0)
    table = piece(0)
    with pq.ParquetWriter(path, table.schema) as writer:
        writer.write_table(table)
        for first in range(PIECE, case.subjects, PIECE):
            writer.write_table(piece(first))


def drive(folder: Path, outcomes: int) -> None:
    """Fit the data in a folder, and print when each stage began and ended."""
    began = time.time()
    import plhpc
    from plhpc.api import run_job
    from plhpc.execution.plan import make_plan
    from plhpc.job import job_from_keywords
    from plhpc.result import record_of

    first, last = {}, {}

    def listen(progress):
        last[progress.stage] = time.time(), time.process_time()
        first.setdefault(progress.stage, last[progress.stage])

    model = plhpc.Mixed({f"y{j}": "ordinal" for j in range(outcomes)}, fixed="time + age")
    job = job_from_keywords(model, folder / "data.parquet", {"subject": "id"})
    result = run_job(job, out=folder / "run", cluster=folder / "local.toml", listener=listen)
    total, record = time.time() - began, record_of(result)
    plan = make_plan(record.study, record.study.bind())
    checked = (folder / "run" / "run.json").stat().st_mtime  # written once the input has passed
    solving = min(receipt.started for receipt in record.receipts)
    figures = {
        "total": total,
        "reading": checked - began,
        "staging": last["partitions staged"][0] - checked,
        "starting": solving - last["partitions staged"][0],
        "fitting": last["subfits"][0] - solving,
        "reducing": last["reductions"][0] - last["subfits"][0],
        "subfits": plan.subfits,
        "partitions": plan.partitions,
        "solver_seconds": sum(receipt.seconds for receipt in record.receipts),
        "driver_cpu": last["subfits"][1] - first["subfits"][1],
        "driver_bytes": peak_bytes(os.getpid()),
        "planned_bytes": plan.task_bytes,
        "planned_disk_bytes": plan.disk_bytes,
    }
    print(json.dumps(figures))


def peak_bytes(pid: int) -> int:
    """The most memory that a process has held so far, or 0 if it has ended."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return 1024 * int(found[1])
    return 0


def measure(case: Case, scratch: Path | None) -> Run:
    folder = Path(tempfile.mkdtemp(prefix="plhpc-scale-", dir=scratch))
    try:
        write_data(case, folder / "data.parquet")
        (folder / "local.toml").write_text(f'scheduler = "local"\ncores = {case.workers}\n')
        command = [sys.executable, __file__, "--drive", str(folder), str(case.outcomes)]
        worker_bytes = 0
        with psutil.Popen(command, stdout=subprocess.PIPE) as driver:
            while driver.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peaks = [peak_bytes(child.pid) for child in driver.children()]
                    worker_bytes = max([worker_bytes, *peaks])
                time.sleep(0.2)
            if driver.returncode:
                raise SystemExit(f"The run of {case} failed.")
            figures = json.loads(driver.stdout.read())
        disk_bytes = sum(path.stat().st_blocks * 512 for path in (folder / "run").rglob("*"))
        return Run(case, worker_bytes=worker_bytes, disk_bytes=disk_bytes, **figures)
    finally:
        shutil.rmtree(folder)


def describe(run: Run) -> None:
    parts = ("reading", "staging", "starting", "fitting", "reducing", "writing")
    ms = 1000 / run.subfits
    projection = run.projection(CORES)
    print(
        f"\n{run.case}: {run.subfits:,} subfits in {run.total:.1f} s",
        "stages: " + ", ".join(f"{part} {getattr(run, part):.1f} s" for part in parts),
        f"a subfit: {run.solver_seconds * ms:.1f} ms solving, "
        f"{(run.fitting * run.case.workers - run.solver_seconds) * ms:.1f} ms of a worker "
        f"otherwise, {run.driver_cpu * ms:.1f} ms of the scheduler and client",
        f"memory: driver {run.driver_bytes / 1e9:.2f} GB, worker {run.worker_bytes / 1e9:.2f} GB "
        f"(planned {run.planned_bytes / 1e9:.2f})",
        f"disk: {run.disk_bytes / 1e9:.2f} GB (planned {run.planned_disk_bytes / 1e9:.2f})",
        f"Dask and Zarr: at most {run.machinery:.1%}",
        f"projected on {CORES:,} cores: {sum(projection.values()):.0f} s ("
        + ", ".join(f"{part} {seconds:.1f}" for part, seconds in projection.items())
        + f"); the largest part is {max(projection, key=projection.__getitem__)}",
        sep="\n  ",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=float, default=1.0, help="the share of the full size")
    parser.add_argument("--only", nargs="+", choices=["wide", "tenth", "long", "alone"])
    parser.add_argument("--scratch", type=Path, help="where to put data and run directories")
    parser.add_argument("--drive", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.drive:
        drive(Path(options.drive[0]), int(options.drive[1]))
        return

    subjects = round(1_000_000 * options.size)
    cases = {
        "wide": Case(2_000, max(3, round(100 * options.size**0.5)), 4),
        "tenth": Case(subjects // 10, 10, 4),
        "long": Case(subjects, 10, 4),
        "alone": Case(subjects, 10, 4, workers=1),
    }
    print(f"{os.cpu_count()} cores. Runs are named subjects x outcomes x visits, and workers.")
    measure(Case(200, 3, 4, workers=1), options.scratch)  # compiles the kernels, if need be
    runs = {}
    for name in options.only or cases:
        runs[name] = measure(cases[name], options.scratch)
        describe(runs[name])

    peak = max(max(run.driver_bytes, run.worker_bytes) for run in runs.values())
    print(f"\nThe largest process: {peak / 1e9:.2f} GB (goal: at most 2)")
    if long := runs.get("long"):
        print(f"Dask and Zarr in the long run: at most {long.machinery:.1%} (goal: under 15%)")
        if tenth := runs.get("tenth"):
            ratio = long.total / tenth.total
            print(f"Ten times the subjects: {ratio:.1f} times the time (goal: at most 11)")
        if alone := runs.get("alone"):
            print(
                f"Two workers against one: {alone.total / long.total:.2f} times as fast (goal: at "
                f"least 1.8), and {alone.fitting / long.fitting:.2f} on the subfits alone"
            )


if __name__ == "__main__":
    main()
