"""A sweep from start to end: what is left to do, where it runs, and what it leaves."""

import logging
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from plhpc.errors import InputError
from plhpc.execution.clusters import Backend, check_lifetime
from plhpc.execution.driver import driving
from plhpc.execution.progress import Listener
from plhpc.execution.runner import IDLE_WORKER_BYTES, default_backend, open_runner
from plhpc.store.directory import VERSION_SETTING, Fingerprint, check_available, check_same_run
from plhpc.store.files import write_bytes
from plhpc.store.versions import versions
from plhpc.sweeps.batches import Batch, plan_batches, run_batch
from plhpc.sweeps.ordered_toml import toml_in_order
from plhpc.sweeps.performance import Performance, assess
from plhpc.sweeps.record import (
    SWEEP_FILE,
    SweepRecord,
    Usage,
    read_sweep_info,
    write_sweep_info,
)
from plhpc.sweeps.replicates import Fits, batch_folder, gather, merge, read_fits
from plhpc.sweeps.report.outputs import write_sweep
from plhpc.sweeps.sample_size.search import check_target, widened
from plhpc.sweeps.spec import Sweep
from plhpc.sweeps.validation import CheckedScenario, describe, validate
from plhpc.tables.display import counted, storage

_COPIES = 8
"""A replicate's rows are held as a table, as a design, in partitions, and inside a subfit."""
_BYTES_AN_ESTIMATE = 80
"""With its standard error: as read, as merged, and as written."""
_log = logging.getLogger("plhpc")


@dataclass(frozen=True)
class SweepPlan:
    """What a sweep has left to do. Seconds are a rough guess."""

    scenarios: Sequence[CheckedScenario]
    fits: int
    finished: int
    batches: Sequence[Batch]
    backend: Backend | None
    task_bytes: int

    @property
    def core_seconds(self) -> float:
        return sum(batch.seconds for batch in self.batches)


def plan_sweep(sweep: Sweep, out: Path | None, backend: Backend | None) -> SweepPlan:
    """Check all that a run would, and size it. Nothing is written, and nothing starts."""
    scenarios = validate(sweep)
    check_target(sweep, scenarios)
    if out is None:
        return _plan(sweep, scenarios, {}, backend)
    check_available(out)
    done = read_fits(out) if check_same_run(out, "sweep", _fingerprint(sweep)) else {}
    _require_overlap(out, scenarios, done)
    return _plan(sweep, scenarios, done, backend)


def run_sweep(
    sweep: Sweep, out: Path | None, backend: Backend | None, listeners: Sequence[Listener]
) -> list[Performance]:
    """Run a sweep, or what `out` lacks of it, and every further round of a search."""
    if backend is not None:
        backend.require_available()
    scenarios = _run_grid(sweep, out, backend, listeners, {})
    while wider := widened(sweep, scenarios):
        earlier = {scenario.cell.key: scenario.replicates for scenario in scenarios}
        sweep, scenarios = wider, _run_grid(wider, out, backend, listeners, earlier)
    return scenarios


def _run_grid(
    sweep: Sweep,
    out: Path | None,
    backend: Backend | None,
    listeners: Sequence[Listener],
    earlier: Fits,
) -> list[Performance]:
    plan = plan_sweep(sweep, out, backend)
    description = describe(sweep, plan.scenarios)
    if out is None:
        fits, usage = _run(_plan(sweep, plan.scenarios, earlier, backend), None, listeners)
        fits = merge([earlier, fits])
        return assess(SweepRecord.of(replace(description, usage=usage), fits, None))
    with driving(out, sweep.header.shared) as driver:
        directory = driver.directory
        driver.adopt("sweep", _fingerprint(sweep))
        done = gather(directory)  # Now that no other driver can add to it.
        plan = _plan(sweep, plan.scenarios, done, backend)
        if not earlier:
            _say_what_is_kept(sweep, plan, done)
        if not plan.batches and (before := read_sweep_info(directory)):
            description = replace(description, usage=before.usage)
        write_sweep_info(directory, description)
        write_bytes(directory / SWEEP_FILE, toml_in_order(sweep.table).encode())
        if plan.batches:
            _, usage = _run(plan, directory, [driver.report, *listeners])
            description, done = replace(description, usage=usage), gather(directory)
            write_sweep_info(directory, description)
        scenarios = assess(SweepRecord.of(description, done, directory))
        write_sweep(scenarios, directory)
    return scenarios


def _run(
    plan: SweepPlan, directory: Path | None, listeners: Sequence[Listener]
) -> tuple[Fits, Usage]:
    folder, token = directory and batch_folder(directory), os.urandom(6).hex()
    calls = [
        (batch, folder and folder / f"{token}-{index}") for index, batch in enumerate(plan.batches)
    ]
    for checked in plan.scenarios:
        checked.model.compile()
    began = time.monotonic()
    with open_runner(directory, listeners) as runner:
        runner.use(plan.backend)
        receipts = runner.map("batches of replicates", run_batch, calls)
    usage = Usage(
        fits=plan.fits - plan.finished,
        seconds=time.monotonic() - began,
        workers=plan.backend.worker_count if plan.backend else 1,
        busy=sum(receipt.busy for receipt in receipts),
    )
    return merge(receipt.fits for receipt in receipts), usage


def _plan(
    sweep: Sweep, scenarios: Sequence[CheckedScenario], done: Fits, backend: Backend | None
) -> SweepPlan:
    replicates = sweep.header.replicates
    batches = plan_batches(scenarios, replicates, done, 1)
    backend = backend or default_backend(sum(batch.seconds for batch in batches), len(batches))
    task_bytes = IDLE_WORKER_BYTES + max(map(_replicate_bytes, scenarios))
    if backend is not None:
        backend = backend.limited_to_memory(task_bytes)
        batches = plan_batches(scenarios, replicates, done, backend.worker_count)
    check_lifetime(backend, max((batch.seconds for batch in batches), default=0))
    fits = replicates * len({checked.cell.key for checked in scenarios})
    left = sum(len(batch.entries) * len(batch.replicates) for batch in batches)
    here = psutil.virtual_memory().total
    limit = here if backend is None else backend.worker_memory
    if limit is not None and task_bytes > limit:
        raise InputError(
            f"{sweep.source}: a replicate needs about {storage(task_bytes)} of memory, and a "
            f"worker has {storage(limit)}. Use fewer subjects, or give each worker more memory."
        )
    estimates = replicates * sum(len(checked.cell.estimands) for checked in scenarios)
    if _BYTES_AN_ESTIMATE * estimates > here:
        raise InputError(
            f"{sweep.source}: its {estimates:,} estimates would not fit in this machine's "
            f"{storage(here)} of memory. Use fewer replicates, or split the grid."
        )
    return SweepPlan(scenarios, fits, fits - left, batches, backend, task_bytes)


def _replicate_bytes(checked: CheckedScenario) -> int:
    population, components = checked.scenario.process.population, checked.model.components
    columns = len(population.columns) + len(checked.scenario.process.simulator.requests())
    scores = population.subjects * sum(component.size for component in components)
    return 8 * (_COPIES * population.rows * columns + 2 * scores)


def _fingerprint(sweep: Sweep) -> Fingerprint:
    """All else that decides a replicate's numbers is in its scenario's key."""
    return Fingerprint({VERSION_SETTING: versions()["plhpc"], "seed": sweep.header.seed})


def _require_overlap(out: Path, scenarios: Sequence[CheckedScenario], done: Fits) -> None:
    if done and not any(checked.cell.key in done for checked in scenarios):
        raise InputError(
            f"{out} holds a different sweep, with no scenario in common: compare "
            f"{out / SWEEP_FILE}. A change to the population, truth, model, fit or tests makes "
            "new scenarios. Choose another output folder, or delete this one to start again."
        )


def _say_what_is_kept(sweep: Sweep, plan: SweepPlan, done: Fits) -> None:
    if plan.finished:
        _log.info("Resuming: %s of %s fits are finished.", f"{plan.finished:,}", f"{plan.fits:,}")
    others = done.keys() - {checked.cell.key for checked in plan.scenarios}
    if others and not sweep.is_search:
        _log.info(
            "The folder also holds %s that this sweep lacks, kept but not reported.",
            counted(len(others), "scenario"),
        )
