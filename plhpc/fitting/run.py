"""A job from start to end: what it needs, where its tasks run, and what it leaves."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path

from plhpc.execution.clusters import Backend, check_lifetime
from plhpc.execution.driver import driving
from plhpc.execution.graph import Graph, Node
from plhpc.execution.progress import Listener, Progress
from plhpc.execution.runner import LOCAL_CLUSTER_SECONDS, Runner, default_backend, open_runner
from plhpc.fitting.automatic import UnsafeAverageError, pool_instead
from plhpc.fitting.graph import add_fit, add_preparation
from plhpc.fitting.plan import (
    Plan,
    core_seconds,
    longest_task_seconds,
    make_plan,
    require_disk,
    require_memory,
    score_bytes,
)
from plhpc.fitting.pooled import solve_in_rounds
from plhpc.fitting.prepare import PreparedFit, prepare
from plhpc.fitting.selection import announce
from plhpc.fitting.staging import WaitingRows
from plhpc.fitting.stores import in_memory, in_run_directory, on_disk, say_notes
from plhpc.fitting.tasks import unfinished
from plhpc.fitting.trial import timed_seconds
from plhpc.job import Job
from plhpc.options import is_pooled
from plhpc.result import Result, record_of
from plhpc.store.base import Store
from plhpc.store.directory import SCRATCH, check_available, check_same_run, claim, write_manifest
from plhpc.store.disk import DiskStore
from plhpc.store.files import explaining_disk_errors
from plhpc.store.results import is_finished

MOST_SCORE_BYTES_IN_MEMORY = 200_000_000
_MOST_SCORE_BYTES_CHECKED_HERE = 2_000_000_000
_DOUBT = 5.0  # the factor by which a model's formula for its cost may well be out


def plan_fit(job: Job, out: Path | None, backend: Backend | None) -> Plan:
    """Check all that a run would, and size it. Nothing is left on disk, and nothing starts."""
    if out is not None:
        check_available(out)
    directory = _unused_folder(Path(tempfile.gettempdir()))
    try:
        fit = prepare(job, directory)
        if out is not None:
            check_same_run(out, "fit", fit.fingerprint())
        seconds = timed_seconds(fit)
        plan = _require_room(fit, out, backend or default_backend(seconds, _tasks(fit)))
        return replace(plan, core_seconds=seconds)
    finally:
        shutil.rmtree(directory, ignore_errors=True)


def fit_in_directory(
    job: Job, out: Path, backend: Backend | None, listeners: Sequence[Listener]
) -> Result:
    """Run a job, or what is missing of it, in a run directory."""
    with driving(out, job.shared) as driver:
        directory, again = driver.directory, is_finished(driver.directory)
        with open_runner(directory, [driver.report, *listeners]) as runner:
            with runner.early(None if again else backend):
                fit = prepare(job, driver.scratch)
                check_same_run(out, "fit", fingerprint := fit.fingerprint())
                backend = _require_room(fit, out, backend or _default_backend(fit)).backend
                store, rows = in_run_directory(driver, job, fit, fingerprint)
                fit.model.compile()  # once here, and not by every worker at the same time
            runner.use(None if again and _is_quickly_done(store) else backend)
            result = compute_fit(store, rows, runner, keep=True)
        # The status of a finished fit counts its subfits, and not the stage that came last.
        subfits = len(record_of(result).receipts)
        driver.report(Progress("subfits", subfits, subfits, 0, 0.0, None))
    return result


def fit_temporary(job: Job, backend: Backend | None, listeners: Sequence[Listener]) -> Result:
    """Run a job with no output folder: in memory if it is small, else in a temporary folder."""
    # Other machines do not see this one's temporary folder, but mostly do see the working one.
    remote = backend is not None and backend.remote and os.access(".", os.W_OK)
    directory = _unused_folder(Path.cwd() if remote else Path(tempfile.gettempdir()))
    with ExitStack() as removal:
        removal.callback(shutil.rmtree, directory, ignore_errors=True)
        with explaining_disk_errors(directory), open_runner(directory, listeners) as runner:
            with runner.early(backend):
                fit = prepare(job, directory / SCRATCH)
                backend = backend or _default_backend(fit)
                small = backend is None and score_bytes(fit.spec) <= MOST_SCORE_BYTES_IN_MEMORY
                backend = _require_room(fit, None if small else directory, backend).backend
                say_notes(fit)
                fit.model.compile()
            if small:
                return compute_fit(in_memory(fit), [], runner, keep=False)
            claim(directory)
            write_manifest(directory, "fit", fingerprint := fit.fingerprint())
            runner.use(backend)
            result = compute_fit(*on_disk(fit, directory, fingerprint), runner, keep=False)
        removal.pop_all()
    weakref.finalize(record_of(result).blocks, _remove, directory, os.getpid())
    return result


def compute_fit(store: Store, rows: Sequence[WaitingRows], runner: Runner, keep: bool) -> Result:
    """Compute the graph. That of a pooled fit is in two parts, with the rounds between them."""
    graph, pooled = Graph(store.directory), None
    ready = add_preparation(graph, store, rows)
    if is_pooled(store.spec.options, len(store.spec.partitions)):
        chosen = runner.compute(graph, [ready])[0] if isinstance(ready, Node) else ready
        graph, ready, pooled = Graph(store.directory), chosen, solve_in_rounds(chosen, runner)
    try:
        [result] = runner.compute(graph, [add_fit(graph, store, ready, pooled, keep)])
    except UnsafeAverageError as unsafe:
        announce(store.spec, unsafe.store.spec)
        return compute_fit(pool_instead(unsafe.store, unsafe.objection), [], runner, keep)
    announce(store.spec, record_of(result).spec)
    return result


def _is_quickly_done(store: DiskStore) -> bool:
    """Whether a finished run is small and whole, so that a wait in a queue would be for nothing."""
    spec = store.spec
    places = product(range(len(spec.partitions)), range(len(spec.bundles)))
    return (
        score_bytes(spec) <= _MOST_SCORE_BYTES_CHECKED_HERE
        and not any(unfinished(store, *place) for place in places)
        and all(map(store.finished_replicate, range(spec.options.resamples or 0)))
    )


def _default_backend(fit: PreparedFit) -> Backend | None:
    """A sample is timed only where it could change the choice."""
    seconds, tasks = core_seconds(fit.spec, fit.model), _tasks(fit)
    if tasks > 1 and 1 / _DOUBT < seconds / LOCAL_CLUSTER_SECONDS < _DOUBT:
        seconds = timed_seconds(fit)
    return default_backend(seconds, tasks)


def _tasks(fit: PreparedFit) -> int:
    spec = fit.spec
    tasks = len(spec.partitions) * len(spec.components) + (spec.options.resamples or 0)
    return tasks + len(spec.model_spec.candidates())


def _require_room(fit: PreparedFit, directory: Path | None, backend: Backend | None) -> Plan:
    plan = make_plan(fit.spec, fit.model, backend)
    require_memory(plan)
    if backend is not None:
        check_lifetime(backend, longest_task_seconds(fit.spec, fit.model))
    if directory is not None:
        require_disk(plan, directory)
    return plan


def _unused_folder(parent: Path) -> Path:
    """A path with an unguessable name, which only a fit that needs it will go on to create."""
    return parent / f".plhpc-{os.urandom(16).hex()}"


def _remove(directory: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must not take its parent's blocks with it
        shutil.rmtree(directory, ignore_errors=True)
