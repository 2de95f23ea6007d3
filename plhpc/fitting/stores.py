"""The store of a prepared fit: in memory, or in a directory that an earlier run may have begun."""

import logging
from dataclasses import replace
from pathlib import Path

from plhpc.errors import warn
from plhpc.execution.driver import Driver
from plhpc.fitting.automatic import as_pooled_before
from plhpc.fitting.prepare import PreparedFit
from plhpc.fitting.selection import as_chosen_before
from plhpc.fitting.staging import WaitingRows, set_aside
from plhpc.job import Job, as_toml
from plhpc.store.base import MemoryStore
from plhpc.store.directory import Fingerprint
from plhpc.store.disk import DiskStore
from plhpc.store.files import write_bytes
from plhpc.store.schema import declare
from plhpc.store.study_json import write_spec

logger = logging.getLogger("plhpc")


def in_memory(fit: PreparedFit) -> MemoryStore:
    spec, prepared = fit.spec, fit.prepared
    samples = [prepared.sample(partition) for partition in range(len(spec.partitions))]
    return MemoryStore(spec, fit.model, samples, prepared.subject_ids, prepared.clusters or ())


def on_disk(
    fit: PreparedFit, directory: Path, fingerprint: Fingerprint
) -> tuple[DiskStore, list[WaitingRows]]:
    """Write all that tasks need in order to start."""
    spec = replace(fit.spec, fingerprint=fit.prepared.fingerprint)
    spec = as_pooled_before(as_chosen_before(spec, directory), directory)
    write_spec(directory, spec)
    declare(directory, spec)
    return DiskStore(directory, fingerprint.digest, spec), set_aside(fit.prepared, directory)


def in_run_directory(
    driver: Driver, job: Job, fit: PreparedFit, fingerprint: Fingerprint
) -> tuple[DiskStore, list[WaitingRows]]:
    """Take over the directory, with whatever an earlier run of the same job finished."""
    say_notes(fit)
    if driver.adopt("fit", fingerprint):
        logger.info("Resuming: what an earlier run finished is checked, and not done again.")
    write_bytes(driver.directory / "job.toml", as_toml(replace(job, fit=fit.spec.options)).encode())
    return on_disk(fit, driver.directory, fingerprint)


def say_notes(fit: PreparedFit) -> None:
    """Tell the notes before the work, so that a user can act at once on rows that were dropped."""
    for note in fit.spec.notes:
        # Only the reader has notes that are mere information.
        if note in fit.prepared.cautions or note not in fit.prepared.notes:
            warn(note)
        else:
            logger.info("%s", note)
