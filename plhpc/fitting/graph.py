"""The one graph of a fit, wherever it runs:

    subfit (partition, component) ─► weights ─► reduce (partition) ─► sum ─► record
                                          └───► resample (number) ────┘

Each layer is a batch of tasks, and only those whose results the store lacks are run.
"""

import logging
from collections.abc import Sequence
from itertools import product

import numpy as np

from plhpc.errors import FitError
from plhpc.estimation.combine import Average, Estimates, average
from plhpc.estimation.covariance import Covariance, total
from plhpc.estimation.resampling import Resampling, Scheme
from plhpc.execution.runner import Runner
from plhpc.fitting import tasks
from plhpc.fitting.pooled import solve_in_rounds
from plhpc.options import is_pooled
from plhpc.store.base import Store
from plhpc.store.journal import Journal
from plhpc.store.record import Record, joint_parameters
from plhpc.store.spec import FitSpec, Receipt, Subfit

_MOST_FAILURES_SHOWN = 5

logger = logging.getLogger("plhpc")


def run_subfits(store: Store, runner: Runner, journal: Journal) -> list[Subfit]:
    """Every subfit, by partition and then component, including those that fail."""
    spec = store.spec
    indices = product(range(len(spec.partitions)), range(len(spec.components)))
    found = {index: store.finished_subfit(*index) for index in indices}
    missing = [index for index, subfit in found.items() if subfit is None]
    if reused := len(found) - len(missing):
        logger.info("Resuming: %s of %s subfits are done.", f"{reused:,}", f"{len(found):,}")

    solutions = {}
    if is_pooled(spec.options, len(spec.partitions)):
        solutions = solve_in_rounds(store, sorted({c for _, c in missing}), runner, journal)
    calls = [(store, m, c, solutions.get(c)) for m, c in missing]
    fresh = iter(runner.run("subfits", tasks.subfit, calls, reused=reused, failed=_has_failed))
    return [subfit or next(fresh) for subfit in found.values()]


def reduce_subfits(store: Store, runner: Runner, subfits: Sequence[Subfit]) -> Record:
    """Combine the subfits, or raise FitError if any of them failed."""
    spec, receipts = store.spec, tuple(subfit.receipt for subfit in subfits)
    _refuse_failures(spec, receipts)
    sizes = [partition.subjects for partition in spec.partitions]
    estimates = Estimates.stacked((subfit.estimates for subfit in subfits), len(sizes))
    combined = average(store.stack, estimates, sizes, spec.options.combine == "weighted")
    resampling = _resample(store, runner, combined) if spec.options.is_resampled else None

    partitions = range(len(sizes))
    for partition in partitions:
        store.put("weight", partition, combined.weights[partition])
    # With no subfit left to run, a wait in a queue would take longer than the reduction.
    calls = [(store, partition) for partition in partitions]
    runner.run("reductions", tasks.reduce, calls, here=not runner.has_workers)

    joint = joint_parameters(spec)
    if resampling is not None:
        covariance = Covariance.from_root(resampling.root, joint)
    else:
        covariance = total(_term(store, partition) for partition in partitions)
    formed = covariance.without(combined.boundary)
    return Record(spec, combined, formed, receipts, store, resampling, store.directory)


def _term(store: Store, partition: int) -> Covariance:
    joint = joint_parameters(store.spec)
    if not len(joint):
        return Covariance(store.get("variance_term", partition), joint, np.empty((0, 0)))
    matrix = store.get("covariance_term", partition)
    return Covariance(matrix.diagonal(), joint, matrix)


def _resample(store: Store, runner: Runner, combined: Average) -> Resampling:
    scheme = Scheme.of(store.spec.options, [part.subjects for part in store.spec.partitions])
    found = [store.finished_replicate(number) for number in range(scheme.resamples)]
    calls = [(store, scheme, number) for number, each in enumerate(found) if each is None]
    reused = len(found) - len(calls)
    fresh = iter(
        runner.run(
            "resamples", tasks.resample, calls, reused=reused, failed=lambda r: bool(r.failure)
        )
    )
    return scheme.summarise(combined.estimates, [each or next(fresh) for each in found])


def _has_failed(subfit: Subfit) -> bool:
    return subfit.receipt.status == "failed"


def _refuse_failures(spec: FitSpec, receipts: Sequence[Receipt]) -> None:
    failed = [receipt for receipt in receipts if receipt.status == "failed"]
    if not failed:
        return
    pooled = is_pooled(spec.options, len(spec.partitions))

    def describe(receipt: Receipt) -> str:
        label = spec.partitions[receipt.partition].label
        if spec.options.partition_by is not None:
            label = f"{spec.options.partition_by} = {label}"
        where = "all partitions" if pooled else f"partition {label}"
        return f"  {where}, {spec.components[receipt.component].label}: {receipt.message}."

    causes = list(dict.fromkeys(map(describe, failed)))
    lines = [
        f"{len(failed):,} of {len(receipts):,} subfits failed:",
        *causes[:_MOST_FAILURES_SHOWN],
    ]
    if len(causes) > _MOST_FAILURES_SHOWN:
        lines.append(f"  and {len(causes) - _MOST_FAILURES_SHOWN:,} more.")
    if len(spec.partitions) > 1 and not pooled:
        lines.append(
            'Averaging needs every partition to determine every parameter. combine = "pooled" '
            "does not: try that, or fewer partitions."
        )
    raise FitError("\n".join(lines))
