"""The tasks that turn blocks into one estimate with its covariance.

A partition is reduced as soon as its own subfits are done, so that its scores need not wait for the
others'. It takes the weights that it would have if every subfit defined every parameter. The true
ones differ by one factor for each parameter, which `combine` applies to the sum. Only weights by
precision cannot be foreseen in this way, and then the reduction waits for them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce as fold
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plhpc.design import Floats, Integers
from plhpc.errors import FitError
from plhpc.estimation.combine import Average, Estimates, average, averaging_entries
from plhpc.estimation.covariance import (
    Contribution,
    Covariance,
    InfluenceSummary,
    cluster_sums,
    partition_term,
    score_products,
    total,
)
from plhpc.estimation.safety import objection_to_averaging
from plhpc.execution.graph import Tally
from plhpc.fitting.automatic import UnsafeAverageError
from plhpc.options import is_pooled, may_pool
from plhpc.store.base import Store
from plhpc.store.record import (
    Record,
    correction_of,
    is_covariance_formed,
    is_k_formed,
    joint_parameters,
    scheme_of,
    summed_terms,
)
from plhpc.store.spec import FitSpec, Receipt

_MOST_FAILURES_SHOWN = 5


@dataclass(frozen=True)
class PartitionSubfits:
    """What averaging needs of one partition."""

    receipts: tuple[Receipt, ...]
    estimates: Estimates
    """(1, R)"""


def waits_for_weights(spec: FitSpec) -> bool:
    return spec.options.combine == "weighted"


def is_reducible(store: Store, partition: int, tallies: Sequence[Tally | None]) -> bool:
    """Whether a partition is yet to be reduced, and none of its subfits has failed."""
    return not any(each and each.failed for each in tallies) and not store.is_reduced(partition)


def reduce_band(store: Store, partition: int, band: int, needed: bool) -> InfluenceSummary | None:
    """Summarise the influences of one band of a partition's subjects."""
    if not needed or store.is_reduced(partition):
        return None
    spec, influence = store.spec, _contribution(store, partition, band).influence()
    subjects = spec.bands(partition)[band]
    summary = InfluenceSummary.of(influence, joint_parameters(spec), subjects.start)
    if not spec.clusters or spec.options.is_resampled:
        return summary
    clusters = store.clusters(partition)[subjects.start : subjects.stop]
    return replace(summary, by_cluster=cluster_sums(influence, clusters, spec.clusters))


def add_bands(bands: Sequence[InfluenceSummary | None]) -> InfluenceSummary | None:
    """Add summaries in the order given, or give None if the partition needs no reducing."""
    found = [band for band in bands if band is not None]
    return fold(InfluenceSummary.__add__, found) if len(found) == len(bands) else None


def reduce_whole(store: Store, partition: int, tallies: Sequence[Tally | None]) -> None:
    """Reduce a partition that has only one band."""
    band = reduce_band(store, partition, 0, is_reducible(store, partition, tallies))
    reduce(store, partition, [band])


def reduce(store: Store, partition: int, bands: Sequence[InfluenceSummary | None]) -> None:
    """Save all that is needed from a partition's scores, and drop them if they are not kept."""
    spec, summary = store.spec, add_bands(bands)
    if summary is not None and not store.is_reduced(partition):
        arrays = _reduction(store, partition, summary)
        for name, values in arrays.items():
            store.put(name, partition, values)
        store.mark_reduced(partition, list(arrays))
    if not spec.options.keep_scores and (summary is not None or store.is_reduced(partition)):
        store.drop_scores(partition)


def collect(store: Store, partition: int) -> PartitionSubfits:
    subfits = store.subfits(partition)
    estimates = Estimates.stacked((subfit.estimates for subfit in subfits), 1)
    return PartitionSubfits(tuple(subfit.receipt for subfit in subfits), estimates)


def objection(store: Store, partitions: Sequence[PartitionSubfits]) -> str:
    """Why a fit that may choose should pool these partitions, or else nothing."""
    if not may_pool((spec := store.spec).options, len(partitions)):
        return ""
    sizes, names = [part.subjects for part in spec.partitions], [p.name for p in spec.parameters]
    return objection_to_averaging(_receipts(partitions), _average(store, partitions), sizes, names)


def weigh(store: Store, partitions: Sequence[PartitionSubfits]) -> None:
    """Save the weights, or raise FitError if any subfit failed."""
    if reason := objection(store, partitions):
        raise UnsafeAverageError(store, reason)
    receipts = _receipts(partitions)
    if any(receipt.status == "failed" for receipt in receipts):
        if store.directory is not None:
            from plhpc.report import write_subfits

            write_subfits(store.spec, receipts, store.directory)
        raise FitError(_describe_failures(store.spec, receipts))
    for partition, weights in enumerate(_average(store, partitions).weights):
        store.put("weight", partition, weights)


def matrices(store: Store, partition: int) -> tuple[Integers, Integers, Floats]:
    """Save a partition's blocks of J, and give its entries of A."""
    sizes = [component.size for component in store.spec.components]
    blocks = list(map(store.reader(partition, scores=False), range(len(sizes))))
    information = np.full((len(sizes), max(sizes), max(sizes)), np.nan)
    for padded, block, k in zip(information, blocks, sizes, strict=True):
        padded[:k, :k] = block.information
    store.put("J", partition, information)
    weights = store.get("weight", partition)
    return averaging_entries(store.stack, weights, blocks.__getitem__, partition * sum(sizes))


def combine(store: Store, partitions: Sequence[PartitionSubfits]) -> Record:
    """Sum the partitions' terms, or the resamples', into the record of the fit."""
    spec, combined = store.spec, _average(store, partitions)
    numbers, scale, resampling = range(len(partitions)), _term_scale(store, combined), None
    if spec.options.is_resampled:
        scheme = scheme_of(spec, store)
        replicates = [store.replicate(number) for number in range(scheme.resamples)]
        resampling = scheme.summarise(combined.estimates, replicates)
        covariance = Covariance.from_root(resampling.root, joint_parameters(spec))
    elif spec.clusters:
        sums = scale * summed_terms(spec, store, "cluster_term")
        covariance = Covariance.from_root(sums, joint_parameters(spec))
    else:
        covariance = total(_stored_term(store, partition) for partition in numbers).scaled(scale)
    covariance = correction_of(spec, combined, store, covariance.between).applied(covariance)
    return Record(
        spec=spec,
        average=combined,
        formed=covariance.without(combined.boundary),
        receipts=_receipts(partitions),
        blocks=store,
        resampling=resampling,
        directory=store.directory,
        term_scale=scale,
        sandwich=scale**2 * summed_terms(spec, store, "sandwich_term"),
    )


def _receipts(partitions: Sequence[PartitionSubfits]) -> tuple[Receipt, ...]:
    return tuple(receipt for partition in partitions for receipt in partition.receipts)


def _average(store: Store, partitions: Sequence[PartitionSubfits]) -> Average:
    estimates = Estimates.stacked((each.estimates for each in partitions), len(partitions))
    sizes = [partition.subjects for partition in store.spec.partitions]
    return average(store.stack, estimates, sizes, store.spec.options.combine == "weighted")


def _reducing_weights(store: Store, partition: int) -> Floats:
    """(R,) Those of undefined estimates do no harm, since their rows of the Jacobian are zero."""
    spec, parameter = store.spec, store.stack.parameter
    if waits_for_weights(spec):
        return store.get("weight", partition)
    share = spec.partitions[partition].subjects / spec.layout.subjects
    return share / np.bincount(parameter)[parameter]


def _term_scale(store: Store, combined: Average) -> Floats:
    """(P,) the true weights over those that reduced: 1, unless some subfits leave one undefined."""
    used = np.array([_reducing_weights(store, m) for m in range(len(combined.weights))])
    defined = store.stack.total(used * (combined.weights > 0))
    return 1 / np.where((combined.undefined > 0) & (defined > 0), defined, 1.0)


def _contribution(store: Store, partition: int, band: int, scores: bool = True) -> Contribution:
    weights, subjects = _reducing_weights(store, partition), store.spec.bands(partition)[band]
    return Contribution(store.stack, weights, store.reader(partition, band, scores), len(subjects))


def _reduction(store: Store, partition: int, summary: InfluenceSummary) -> dict[str, NDArray[Any]]:
    """A partition's part of each of the reducer's arrays, by name."""
    spec = store.spec
    arrays: dict[str, NDArray[Any]] = {
        "largest_influence": summary.largest,
        "largest_subject": summary.subject,
    }
    arrays["sandwich_term"] = summary.sandwich.variances
    if summary.by_cluster is not None:
        arrays["cluster_term"] = summary.by_cluster
    elif not spec.options.is_resampled:
        blocks = _contribution(store, partition, 0, scores=False)
        term = partition_term(str(spec.options.covariance), blocks, summary)
        if is_covariance_formed(spec):
            arrays["covariance_term"] = term.matrix
        else:
            arrays["variance_term"] = term.variances
            if len(term.joint):
                arrays["own_covariance_term"] = term.matrix
    if store.directory is not None and is_k_formed(spec):
        sizes = [component.size for component in spec.components]
        subjects = spec.partitions[partition].subjects
        arrays["K"] = score_products(store.reader(partition), sizes, subjects)
    return arrays


def _stored_term(store: Store, partition: int) -> Covariance:
    joint = joint_parameters(store.spec)
    if is_covariance_formed(store.spec):
        matrix = store.get("covariance_term", partition)
        return Covariance(matrix.diagonal(), joint, matrix)
    matrix = store.get("own_covariance_term", partition) if len(joint) else np.empty((0, 0))
    return Covariance(store.get("variance_term", partition), joint, matrix)


def _describe_failures(spec: FitSpec, receipts: Sequence[Receipt]) -> str:
    failed = [receipt for receipt in receipts if receipt.status == "failed"]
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
    return "\n".join(lines)
