"""What workers run. A task is given a store and indices, and returns something small."""

import os
import socket
import time
from functools import partial

import numpy as np

from plhpc.design import Floats
from plhpc.estimation import combine
from plhpc.estimation.covariance import (
    Contribution,
    InfluenceSummary,
    partition_term,
    score_products,
)
from plhpc.estimation.newton import Probe, Solution
from plhpc.estimation.objective import Evaluation, Objective, Rival
from plhpc.estimation.pooling import pooled_block
from plhpc.estimation.resampling import Resample, Scheme
from plhpc.estimation.subfit import fit_block
from plhpc.fitting.serial import refit
from plhpc.models.base import names_of
from plhpc.store.base import Store
from plhpc.store.record import is_covariance_formed, is_k_formed, joint_parameters
from plhpc.store.spec import Receipt, Subfit


def subfit(store: Store, partition: int, component: int, pooled: Solution | None = None) -> Subfit:
    """Fit one component to one partition, or take its block at a `pooled` solution, and save it."""
    # Dask repeats a task whose worker has gone before the result was fetched.
    if finished := store.finished_subfit(partition, component):
        return finished
    model, sample = store.model, store.sample(partition, component)
    started, clock = time.time(), time.perf_counter()
    objective, names = model.objective(component, sample), names_of(model, component)
    if pooled is None:
        block = fit_block(objective, names)
    else:
        share = store.spec.partitions[partition].subjects / store.spec.layout.subjects
        block = pooled_block(objective, pooled, share, names)
    estimates = combine.Estimates.of(block)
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
    result = Subfit(receipt, estimates)
    store.save_subfit(result, block)
    return result


def start(store: Store, partition: int, component: int) -> tuple[Floats, tuple[Rival, ...], int]:
    """A partition's starting values, their rivals, and its finest level of integration."""
    objective = _objective(store, partition, component)
    return objective.start(), objective.rivals, objective.finest


def evaluate(store: Store, partition: int, component: int, probe: Probe) -> Evaluation:
    """A partition's term of one round of the pooled solver."""
    return _objective(store, partition, component).evaluate(probe.theta, probe.level)


def resample(store: Store, scheme: Scheme, number: int) -> Resample:
    """Fit the whole model to one resample, and save its estimate."""
    if finished := store.finished_replicate(number):
        return finished
    replicate = refit(store.model, store.spec.options, store.sample, scheme, number)
    store.save_replicate(number, replicate)
    return replicate


def reduce(store: Store, partition: int) -> None:
    """Save one partition's term of the covariance and, in a run directory, its J and K."""
    spec, stack, weights = store.spec, store.stack, store.get("weight", partition)
    block, subjects = partial(store.block, partition), spec.partitions[partition].subjects
    part = Contribution(stack, weights, block, subjects)
    summary = InfluenceSummary.of(part.influence(), joint_parameters(spec))
    store.put("largest_influence", partition, summary.largest)
    store.put("largest_subject", partition, summary.subject)
    if not spec.options.is_resampled:
        term = partition_term(str(spec.options.covariance), part, summary)
        if is_covariance_formed(spec):
            store.put("covariance_term", partition, term.matrix)
        else:
            store.put("variance_term", partition, term.variances)

    if store.directory is not None:
        sizes = [component.size for component in spec.components]
        information = np.full((len(sizes), max(sizes), max(sizes)), np.nan)
        for component, k in enumerate(sizes):
            information[component, :k, :k] = block(component, scores=False).information
        store.put("J", partition, information)
        if is_k_formed(spec):
            store.put("K", partition, score_products(block, sizes, subjects))


def _objective(store: Store, partition: int, component: int) -> Objective:
    return store.model.objective(component, store.sample(partition, component))
