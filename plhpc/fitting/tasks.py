"""The tasks that fit. Each takes a store and indices, and returns at once if its work is there."""

import os
import socket
import time
from collections.abc import Mapping, Sequence

from plhpc.design import Sample
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Estimates
from plhpc.estimation.newton import Solution
from plhpc.estimation.pooling import pooled_block
from plhpc.estimation.subfit import fit_block
from plhpc.execution.graph import Tally
from plhpc.fitting.serial import refit
from plhpc.fitting.singles import SingleFits, started_from
from plhpc.models.base import names_of
from plhpc.models.sharing import Objectives
from plhpc.pulse import working_on
from plhpc.store.base import Store
from plhpc.store.record import scheme_of
from plhpc.store.spec import Receipt, Subfit


def unfinished(store: Store, partition: int, bundle: int) -> list[int]:
    """The components of a bundle whose subfits are missing, damaged or failed."""
    components = store.spec.bundles[bundle]
    finished = store.finished_subfits(partition, components)
    return [component for component in components if component not in finished]


def subfit(
    store: Store,
    partition: int,
    bundle: int,
    pooled: Mapping[int, Solution] | None,
    singles: Sequence[SingleFits],
) -> Tally | None:
    """Fit a bundle's components to one partition, or take their blocks at `pooled` solutions."""
    size = len(store.spec.bundles[bundle])
    if not (missing := unfinished(store, partition, bundle)):
        return Tally(reused=size)
    sample = store.bundle_sample(partition, missing)
    objectives = started_from(store, partition, singles)
    fresh = []
    for c in missing:
        with working_on(store.spec.components[c].label):
            fresh.append(
                _fit(store, partition, c, sample, objectives, pooled[c] if pooled else None)
            )
    store.save_subfits(partition, fresh)
    return Tally.of(size - len(missing), sum(block.status == "failed" for _, block in fresh))


def _fit(
    store: Store,
    partition: int,
    component: int,
    sample: Sample,
    objectives: Objectives,
    pooled: Solution | None,
) -> tuple[Subfit, Block]:
    model, started, clock = store.model, time.time(), time.perf_counter()
    objective, names = objectives(component, sample), names_of(model, component)
    if pooled is None:
        block = fit_block(objective, names)
    else:
        share = store.spec.partitions[partition].subjects / store.spec.layout.subjects
        block = pooled_block(objective, pooled, share, names)
    estimates = Estimates.of(block)
    receipt = Receipt(
        partition=partition,
        component=component,
        status=block.status,
        message=block.message,
        loglik=float(block.loglik),
        iterations=block.iterations,
        integration_error=float(block.integration_error),
        started=started,
        seconds=time.perf_counter() - clock,
        worker=f"{socket.gethostname()}:{os.getpid()}",
    )
    return Subfit(receipt, estimates), block


def resample(store: Store, number: int) -> Tally | None:
    """Fit the whole model to one resample, and save its estimate."""
    if finished := store.finished_replicate(number):
        return Tally(reused=1, failed=bool(finished.failure))
    scheme = scheme_of(store.spec, store)
    replicate = refit(store.model, store.spec.options, store.sample, scheme, number)
    store.save_replicate(number, replicate)
    return Tally.of(0, bool(replicate.failure))
