"""How fits scale: memory, growth with subjects, gain from workers, and what the machinery costs.

    python -m benchmarks.scale                          # needs 6 GB of disk and an idle machine
    python -m benchmarks.scale --size 0.05              # a twentieth of the subjects and pairs
    python -m benchmarks.scale --only long long-alone   # one worker against two, at full size

Each run is a process of its own, with local workers and a run directory, timed from before it
imports plhpc until its report is written.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

PIECE = 20_000  # subjects simulated at a time
SLOPES, DEVIATION, CORRELATION = {"time": 0.5, "age": -0.3}, 1.8, 0.4
PARTS = ("reading", "starting", "fitting", "finishing")


@dataclass(frozen=True)
class Case:
    subjects: int
    outcomes: int
    visits: int = 4
    workers: int = 2

    def __str__(self) -> str:
        return (
            f"{self.subjects:,} subjects x {self.outcomes} outcomes x {self.visits} visits, "
            f"{self.workers} worker{'s' * (self.workers > 1)}"
        )


@dataclass(frozen=True)
class Run:
    """Seconds of wall time, unless named otherwise."""

    case: Case
    reading: float
    """Imports, and checking and partitioning the data."""
    starting: float
    """From then to the first subfit: loading kernels, starting workers and staging."""
    fitting: float
    """To the end of the last subfit, by when all partitions but the last have been reduced."""
    finishing: float
    """The last reduction, combining, and writing the results and the report."""
    subfits: int
    files: int
    solver_seconds: float
    """Summed over subfits, without their reading and writing."""
    planned_seconds: float
    """The work that `--dry-run` foresees."""
    cpu: float
    """Processor seconds of the driver and the workers together."""
    driver_cpu: float
    """Spent by the scheduler and the client from the first subfit's result to the last."""
    driver_bytes: int
    worker_bytes: int
    """An upper bound, since a child process starts with its parent's figure."""
    planned_bytes: int
    disk_bytes: int
    planned_disk_bytes: int
    worst_error: float
    """The largest distance of a slope, deviation or correlation from its truth, in errors."""
    checked: int
    """How many such parameters there are."""

    @property
    def total(self) -> float:
        return sum(getattr(self, part) for part in PARTS)

    @property
    def task(self) -> float:
        """A worker's time for one subfit, with its reading, writing and waiting."""
        return self.fitting * self.case.workers / self.subfits

    @property
    def scheduling(self) -> float:
        """The driver's processor time for one subfit, including all that it spends idling."""
        return self.driver_cpu / self.subfits

    @property
    def machinery(self) -> float:
        """An upper bound on the share of Dask and Zarr.

        It counts staging, starting, the whole reducer with its arithmetic, the writing of results,
        every moment in which a worker was not solving, and the driver's processor time as if taken
        from the workers.
        """
        solving = (self.solver_seconds - self.driver_cpu) / self.case.workers
        return 1 - (self.reading + solving) / self.total


def write_data(case: Case, path: Path) -> None:
    """Four-level outcomes whose random intercepts are equally correlated."""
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
        mean = sum(slope * columns[term] for term, slope in SLOPES.items())
        common = CORRELATION**0.5 * rng.normal(size=n)
        for outcome in range(case.outcomes):
            effect = DEVIATION * (common + (1 - CORRELATION) ** 0.5 * rng.normal(size=n))
            latent = mean + effect[subject] + rng.logistic(size=len(subject))
            columns[f"y{outcome}"] = np.digitize(latent, [-1.5, 0, 1.5]).astype(np.int8)
        return pa.table(columns)

    rng = np.random.default_rng(0)
    table = piece(0)
    with pq.ParquetWriter(path, table.schema) as writer:
        writer.write_table(table)
        for first in range(PIECE, case.subjects, PIECE):
            writer.write_table(piece(first))


def drive(folder: Path, outcomes: int) -> dict[str, float]:
    """Fit the data in a folder, and return the fields of its Run."""
    began = time.time()
    import plhpc
    from plhpc.api import plan_job, run_job
    from plhpc.fitting.plan import make_plan
    from plhpc.job import job_from_keywords
    from plhpc.result import record_of

    first, last = {}, {}

    def listen(progress):
        last[progress.stage] = time.time(), time.process_time()
        if progress.done:  # before that the scheduler is starting, which is counted apart
            first.setdefault(progress.stage, last[progress.stage])

    model = plhpc.Mixed({f"y{j}": "ordinal" for j in range(outcomes)}, fixed=" + ".join(SLOPES))
    job = job_from_keywords(model, folder / "data.parquet", {"subject": "id"})
    result = run_job(job, out=folder / "run", cluster=folder / "local.toml", listener=listen)
    ended, record = time.time(), record_of(result)
    moments = [
        began,
        (folder / "run" / "run.json").stat().st_mtime,  # written once the input has passed
        min(receipt.started for receipt in record.receipts),
        max(receipt.started + receipt.seconds for receipt in record.receipts),
        ended,
    ]
    plan, table = make_plan(record.spec, record.spec.bind()), result.estimates
    truth = table["kind"].map({"sd": DEVIATION, "cor": CORRELATION})
    truth = truth.fillna(table["term"].map(SLOPES)).dropna()
    errors = ((table["estimate"] - truth) / table["std_error"])[truth.index]
    return {part: moments[i + 1] - moments[i] for i, part in enumerate(PARTS)} | {
        "subfits": plan.subfits,
        "files": sum(path.is_file() for path in (folder / "run").rglob("*")),
        "solver_seconds": sum(receipt.seconds for receipt in record.receipts),
        "driver_cpu": last["subfits"][1] - first["subfits"][1],
        "driver_bytes": peak_bytes(resource.RUSAGE_SELF),
        "worker_bytes": peak_bytes(resource.RUSAGE_CHILDREN),
        "planned_bytes": plan.task_bytes,
        "disk_bytes": sum(path.stat().st_blocks * 512 for path in (folder / "run").rglob("*")),
        "planned_disk_bytes": plan.disk_bytes,
        "worst_error": errors.abs().max(skipna=False),
        "checked": len(errors),
        "cpu": sum(os.times()[:4]),
        "planned_seconds": plan_job(job, out=None, cluster=None).core_seconds,
    }


def peak_bytes(who: int) -> int:
    """The most memory held by this process, or by any one of its children that have ended."""
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(case: Case, scratch: Path | None) -> Run:
    with tempfile.TemporaryDirectory(prefix="plhpc-scale-", dir=scratch) as folder:
        write_data(case, Path(folder, "data.parquet"))
        Path(folder, "local.toml").write_text(f'scheduler = "local"\ncores = {case.workers}\n')
        command = [sys.executable, "-m", __spec__.name, "--drive", folder, str(case.outcomes)]
        done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
    return Run(case, **json.loads(done.stdout))


def describe(run: Run) -> None:
    solving = run.solver_seconds / run.subfits
    print(
        f"\n{run.case}: {run.subfits:,} subfits in {run.total:.1f} s",
        "stages: " + ", ".join(f"{part} {getattr(run, part):.1f} s" for part in PARTS),
        f"costs: a subfit takes {1e3 * run.task:.1f} ms of a worker ({1e3 * solving:.1f} solving) "
        f"and {1e3 * run.scheduling:.2f} ms of the scheduler and client",
        f"work: {run.cpu:.0f} processor seconds (planned {run.planned_seconds:.0f})",
        f"memory: driver {run.driver_bytes / 1e9:.2f} GB, a worker at most "
        f"{run.worker_bytes / 1e9:.2f} GB (planned {run.planned_bytes / 1e9:.2f})",
        f"disk: {run.disk_bytes / 1e9:.2f} GB (planned {run.planned_disk_bytes / 1e9:.2f}) in "
        f"{run.files:,} files",
        f"Dask and Zarr: at most {run.machinery:.1%}",
        f"accuracy: the worst of {run.checked:,} slopes, deviations and correlations is "
        f"{run.worst_error:.1f} standard errors from the truth",
        sep="\n  ",
        flush=True,
    )


def conclude(runs: dict[str, Run]) -> None:
    peak = max(max(run.driver_bytes, run.worker_bytes) for run in runs.values())
    print(f"\nThe largest process: {peak / 1e9:.2f} GB")
    if {"long", "tenth"} <= runs.keys():
        ratio = runs["long"].total / runs["tenth"].total
        print(f"Ten times the subjects: {ratio:.2f} times the time")
    for name, two in runs.items():
        if one := runs.get(f"{name}-alone"):
            print(
                f"Two workers against one, on {two.case.subjects:,} subjects: "
                f"{one.total / two.total:.2f} times as fast, and "
                f"{one.fitting / two.fitting:.2f} on the subfits alone"
            )


def cases(size: float) -> dict[str, Case]:
    subjects = round(1_000_000 * size)
    shared = {
        "tenth": Case(subjects // 10, 10),
        "wide": Case(2_000, max(3, round(100 * size**0.5))),
        "long": Case(subjects, 10),
    }
    return shared | {f"{name}-alone": replace(case, workers=1) for name, case in shared.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=float, default=1.0, help="the share of the full size")
    parser.add_argument(
        "--only", nargs="+", choices=cases(1), default=["tenth", "tenth-alone", "wide", "long"]
    )
    parser.add_argument("--scratch", type=Path, help="where to put data and run directories")
    parser.add_argument("--drive", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.drive:
        print(json.dumps(drive(Path(options.drive[0]), int(options.drive[1]))))
        return

    print(f"{os.cpu_count()} cores")
    measure(Case(200, 2, workers=1), options.scratch)  # compiles the kernels, if need be
    runs = {}
    for name in options.only:
        runs[name] = measure(cases(options.size)[name], options.scratch)
        describe(runs[name])
    conclude(runs)


if __name__ == "__main__":
    main()
