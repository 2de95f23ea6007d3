"""A job from start to end: where its blocks are kept, where its tasks run, and what it leaves."""

import logging
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from plhpc.errors import warn
from plhpc.execution.clusters import Backend
from plhpc.execution.driver import driving
from plhpc.execution.progress import Listener, Progress
from plhpc.execution.runner import Runner, default_backend, open_runner
from plhpc.fitting.graph import reduce_subfits, run_subfits
from plhpc.fitting.plan import (
    Plan,
    core_seconds,
    make_plan,
    require_disk,
    require_memory,
    score_bytes,
)
from plhpc.fitting.prepare import PreparedFit, prepare
from plhpc.fitting.selection import as_chosen_before, select_candidate
from plhpc.job import Job, as_toml
from plhpc.result import Result
from plhpc.store.base import MemoryStore, Store
from plhpc.store.directory import check_available, check_same_run, write_manifest
from plhpc.store.disk import DiskStore
from plhpc.store.files import explaining_disk_errors, write_bytes
from plhpc.store.journal import Journal
from plhpc.store.record import Record
from plhpc.store.results import write_results
from plhpc.store.schema import declare
from plhpc.store.study_json import write_spec

MOST_SCORE_BYTES_IN_MEMORY = 200_000_000

logger = logging.getLogger("plhpc")


def plan_fit(job: Job, out: Path | None, backend: Backend | None) -> Plan:
    """Check all that a run would, and size it. Nothing is left on disk, and nothing starts."""
    if out is not None:
        check_available(out)
    with _scratch() as scratch:
        fit = prepare(job, scratch)
        if out is not None:
            check_same_run(out, "fit", fit.fingerprint())
    return _require_room(fit, out, backend or _default_backend(fit))


def fit_in_directory(
    job: Job, out: Path, backend: Backend | None, listeners: Sequence[Listener]
) -> Result:
    """Run a job, or what is missing of it, in a run directory."""
    from plhpc.report import write_run, write_subfits

    with driving(out, job.shared) as driver:
        directory, fit = driver.directory, prepare(job, driver.scratch)
        spec, fingerprint = fit.spec, fit.fingerprint()
        check_same_run(out, "fit", fingerprint)
        backend = _require_room(fit, out, backend or _default_backend(fit)).backend
        _say_notes(fit)
        driver.adopt("fit", fingerprint)
        write_bytes(directory / "job.toml", as_toml(replace(job, fit=spec.options)).encode())

        listeners = [driver.report, *listeners]
        store: Store = _stage(fit, directory, fingerprint.digest, listeners)
        shutil.rmtree(driver.scratch, ignore_errors=True)
        journal = Journal(directory, fingerprint.digest)
        fit.model.compile()  # once here, and not by every worker at the same time
        with open_runner(backend, directory, listeners) as runner:
            store = _settled(store, runner)
            subfits = run_subfits(store, runner, journal)
            receipts = [subfit.receipt for subfit in subfits]
            write_subfits(spec, receipts, directory)
            journal.discard()
            record = reduce_subfits(store, runner, subfits)
        write_results(record, directory)
        result = Result(record)
        write_run(result, directory)
        # The status of a finished fit counts its subfits, and not the reductions that came last.
        driver.report(Progress("subfits", len(subfits), len(subfits), 0, 0.0, None))
    return result


def fit_temporary(job: Job, backend: Backend | None, listeners: Sequence[Listener]) -> Result:
    """Run a job with no output folder: in memory if it is small, else in a temporary folder."""
    with _scratch() as scratch:
        fit = prepare(job, scratch)
        backend = backend or _default_backend(fit)
        if backend is None and score_bytes(fit.spec) <= MOST_SCORE_BYTES_IN_MEMORY:
            _require_room(fit, None, None)
            _say_notes(fit)
            return Result(_run(_in_memory(fit), None, listeners))
        # Other machines do not see this one's temporary folder, but mostly do see the working one.
        remote = backend is not None and backend.remote and os.access(".", os.W_OK)
        directory = Path(tempfile.mkdtemp(prefix=".plhpc-", dir=Path.cwd() if remote else None))
        try:
            with explaining_disk_errors(directory):
                backend = _require_room(fit, directory, backend).backend
                _say_notes(fit)
                fingerprint = fit.fingerprint()
                write_manifest(directory, "fit", fingerprint)
                store = _stage(fit, directory, fingerprint.digest, listeners)
                record = _run(store, backend, listeners)
        except BaseException:
            shutil.rmtree(directory, ignore_errors=True)
            raise
    weakref.finalize(record.blocks, _remove, directory, os.getpid())
    return Result(replace(record, directory=None))


def _run(store: Store, backend: Backend | None, listeners: Sequence[Listener]) -> Record:
    store.model.compile()
    with open_runner(backend, store.directory, listeners) as runner:
        store = _settled(store, runner)
        return reduce_subfits(store, runner, run_subfits(store, runner, Journal(None)))


def _settled(store: Store, runner: Runner) -> Store:
    store, failures = select_candidate(store, runner)
    for failure in failures:
        warn(failure)
    return store


def _in_memory(fit: PreparedFit) -> MemoryStore:
    spec, prepared = fit.spec, fit.prepared
    samples = [prepared.sample(partition) for partition in range(len(spec.partitions))]
    return MemoryStore(spec, fit.model, samples, prepared.subject_ids)


def _stage(
    fit: PreparedFit, directory: Path, digest: str, listeners: Sequence[Listener]
) -> DiskStore:
    """Put each partition's rows in the store, one partition at a time."""
    spec = as_chosen_before(fit.spec, directory)
    write_spec(directory, spec)
    declare(directory, spec)
    store, prepared = DiskStore(directory, digest, spec), fit.prepared
    partitions = range(len(fit.spec.partitions))
    missing = [(partition,) for partition in partitions if not store.is_staged(partition)]
    Runner(None, listeners).run(
        "partitions staged",
        lambda m: store.stage(m, prepared.sample(m), prepared.subject_ids(m)),
        missing,
        reused=len(partitions) - len(missing),
    )
    return store


def _default_backend(fit: PreparedFit) -> Backend | None:
    spec = fit.spec
    tasks = len(spec.partitions) * len(spec.components) + (spec.options.resamples or 0)
    tasks += len(spec.model_spec.candidates())
    return default_backend(core_seconds(spec, fit.model), tasks)


def _require_room(fit: PreparedFit, directory: Path | None, backend: Backend | None) -> Plan:
    plan = make_plan(fit.spec, fit.model, backend)
    require_memory(plan)
    if directory is not None:
        require_disk(plan, directory)
    return plan


def _say_notes(fit: PreparedFit) -> None:
    """Before the work, so that a user who sees rows dropped need not wait to act on it."""
    for note in fit.spec.notes:
        # Only the reader has notes that are mere information.
        if note in fit.prepared.cautions or note not in fit.prepared.notes:
            warn(note)
        else:
            logger.info("%s", note)


@contextmanager
def _scratch() -> Iterator[Path]:
    """A folder with an unguessable name, which only a large table will go on to create."""
    folder = Path(tempfile.gettempdir(), f"plhpc-{os.urandom(16).hex()}")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove(directory: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must not take its parent's blocks with it
        shutil.rmtree(directory, ignore_errors=True)
