"""The work that `--dry-run` foresees, beside the processor time that the work then takes.

    python -m benchmarks.plans [jobs] [sweeps]

Each example and benchmark job is fitted whole. A sweep's work is taken from the first replicate of
every scenario. `scale` sets the plan beside the work of the largest jobs.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import plhpc
from benchmarks.hard_designs import draw
from benchmarks.release.jobs import JOBS
from benchmarks.studies import trends
from benchmarks.timing import duration, hardware, print_row
from plhpc.api import plan_job, run_job
from plhpc.fitting.prepare import prepare
from plhpc.job import Job, job_from_keywords, read_job
from plhpc.sweeps.batches import plan_batches, run_batch
from plhpc.sweeps.running import plan_sweep
from plhpc.sweeps.spec import read_sweep
from plhpc.sweeps.trial import timed_seconds

EXAMPLES = Path(__file__).parents[1] / "jobs"
_BY_ID = {"subject": "id"}


def processor_seconds(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def jobs() -> Iterator[tuple[str, Job]]:
    for path in sorted(EXAMPLES.glob("*.toml")):
        yield path.name, read_job(path)
    for name in ("labs", "slopes", "intercepts", "gaussian"):
        each = JOBS[name]
        model = plhpc.Mixed(each.outcomes, fixed=each.fixed, random=each.random)
        yield each.title, job_from_keywords(model, each.data(), _BY_ID)
    for count, subjects, random in [(5, 50_000, "1"), (3, 15_000, "1 + time")]:
        outcomes = {f"o{k}": "ordinal" for k in range(count)}
        model = plhpc.Mixed(outcomes, fixed="time + age", random=random)
        title = f"{count} ordinal outcomes, {subjects:,} x 4, random = {random}"
        yield title, job_from_keywords(model, trends(subjects, count, 4), _BY_ID)
    yield "Hard design 21", job_from_keywords(draw(21).model, draw(21).frame, _BY_ID)


def weigh_job(job: Job) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        prepare(job, Path(scratch, "rows")).model.compile()
    planned = plan_job(job, out=None, cluster=None).core_seconds
    with patch("plhpc.fitting.run._default_backend", return_value=None):
        return planned, processor_seconds(partial(run_job, job, out=None, cluster=None))


def weigh_sweep(path: Path) -> tuple[float, float]:
    sweep = read_sweep(path, None)
    plan = plan_sweep(sweep, None, None)
    planned, measured = timed_seconds(plan), 0.0
    for scenario in plan.scenarios:
        scenario.model.compile()
    for batch in plan_batches(plan.scenarios, 1, {}, 1):
        measured += processor_seconds(partial(run_batch, batch, None))
    return planned, measured * sweep.header.replicates


def show(title: str, planned: float, measured: float) -> None:
    print_row([title, duration(planned), duration(measured), f"{planned / measured:.2f}"])
    sys.stdout.flush()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(hardware(), end="\n\n")
    print_row(["Job", "Plan", "Measured", "Ratio"], header=True)
    wanted = sys.argv[1:] or ["jobs", "sweeps"]
    for title, job in jobs() if "jobs" in wanted else ():
        show(title, *weigh_job(job))
    for path in sorted(EXAMPLES.glob("sweeps/*.toml")) if "sweeps" in wanted else ():
        show(f"sweeps/{path.name}", *weigh_sweep(path))
