"""A whole fit as one plain call, for when the fit is itself a task: a replicate or a resample."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from plhpc.design import Floats, Integers, Sample
from plhpc.errors import FitError
from plhpc.estimation.block import Block
from plhpc.estimation.combine import (
    Average,
    Estimates,
    Stack,
    average,
)
from plhpc.estimation.covariance import (
    Contribution,
    Covariance,
    InfluenceSummary,
    cluster_sums,
    count_clusters,
    partition_term,
    total,
)
from plhpc.estimation.pooling import pooled_block, solve_pooled
from plhpc.estimation.resampling import Resample, Scheme
from plhpc.estimation.safety import objection_to_averaging
from plhpc.estimation.small_sample import Correction, Reference
from plhpc.estimation.subfit import fit_block
from plhpc.estimation.support import Support
from plhpc.models.base import Model, are_likelihoods, names_of, resolve
from plhpc.models.sharing import Objectives, objectives_of
from plhpc.options import FitOptions, is_pooled, may_pool

Samples: TypeAlias = Callable[[int, int], Sample]
"""The rows of a partition that a component reads."""


@dataclass(frozen=True)
class SerialFit:
    """The bare outcome of a fit of P parameters. After a failure the numbers are all NaN."""

    estimates: Floats
    covariance: Covariance
    """NaN on the boundary. It holds the parameters that were asked for as `joint`."""
    reference: Reference
    failure: str = ""
    failed_resamples: int = 0


def fit_samples(
    model: Model,
    samples: Sequence[Sample],
    options: FitOptions,
    joint: Sequence[int] = (),
    support: Support | None = None,
    clusters: Sequence[Integers] | None = None,
) -> SerialFit:
    """Fit a model to one sample for each partition. A failure is returned, not raised.

    `joint` lists the parameters whose covariance is wanted as well as their errors. It is corrected
    for small samples if there is a `support`. `clusters` has those of each partition's subjects.
    """
    sizes, parameters = [sample.subjects for sample in samples], model.parameters
    options = resolve(options, model, count_clusters(clusters) or sum(sizes))
    likelihoods = are_likelihoods(model.components, model.is_likelihood)
    reference = Reference.of(support, options, likelihoods, len(parameters))
    asked, failed = np.unique(np.asarray(joint, dtype=np.int64)), 0
    wanted = np.union1d(asked, reference.involved(parameters))
    blocks: dict[tuple[int, int], Block] = {}

    def rows(partition: int, _component: int) -> Sample:
        return samples[partition]

    try:
        options, combined = _estimate_safely(model, options, rows, sizes, blocks)
        if options.is_resampled:
            scheme = Scheme.of(options, sizes, clusters)
            replicates = [refit(model, options, rows, scheme, b) for b in range(scheme.resamples)]
            resampling = scheme.summarise(combined.estimates, replicates)
            estimated = Covariance.from_root(resampling.root, wanted)
            failed = len(resampling.failures)
        else:
            estimated = _covariance(options, combined, blocks, clusters, wanted)
    except FitError as error:
        nothing = np.full(len(parameters), np.nan)
        return SerialFit(nothing, Covariance.from_root(nothing[None], asked), reference, str(error))
    correction = Correction(
        parameters, reference, combined, lambda m, c: blocks[m, c], estimated.between
    )
    covariance = correction.applied(
        Covariance(estimated.variances, asked, estimated.between(asked))
    )
    return SerialFit(
        combined.estimates, covariance.without(combined.boundary), reference, "", failed
    )


def refit(
    model: Model, options: FitOptions, samples: Samples, scheme: Scheme, resample: int
) -> Resample:
    """The estimate from one resample of the subjects."""
    drawn = scheme.draw(resample)
    sizes = {partition: len(chosen) for partition, chosen in enumerate(drawn) if len(chosen)}
    try:
        combined = _estimate(model, options, lambda m, c: samples(m, c).take(drawn[m]), sizes)
    except FitError as error:
        return Resample(np.full(len(model.parameters), np.nan), str(error))
    return Resample(combined.estimates)


def _estimate_safely(
    model: Model,
    options: FitOptions,
    samples: Samples,
    sizes: Sequence[int],
    blocks: dict[tuple[int, int], Block],
) -> tuple[FitOptions, Average]:
    """Fill `blocks`, and give the options that did. They pool if the fit may, and should."""
    numbered, keep = dict(enumerate(sizes)), blocks.__setitem__
    if may_pool(options, len(sizes)):
        with suppress(FitError):
            combined = _estimate(model, options, samples, numbered, keep)
            endings = [blocks[place] for place in sorted(blocks)]
            names = [parameter.name for parameter in model.parameters]
            if not objection_to_averaging(endings, combined, sizes, names):
                return options, combined
        options = options.pooled()
    return options, _estimate(model, options, samples, numbered, keep)


def _estimate(
    model: Model,
    options: FitOptions,
    samples: Samples,
    sizes: dict[int, int],
    keep: Callable[[tuple[int, int], Block], None] | None = None,
) -> Average:
    """Fit and average the subfits of the partitions in `sizes`. The first failure is raised."""
    subfits = {}
    pooled = is_pooled(options, len(sizes))
    makers = {partition: objectives_of(model) for partition in sizes}
    for index, component in enumerate(model.components):
        for partition, block in _blocks(model, index, makers, samples, sizes, pooled):
            if block.status == "failed":
                where = f"partition {partition + 1}, " if len(sizes) > 1 and not pooled else ""
                raise FitError(f"{where}{component.label}: {block.message}.")
            subfits[partition, index] = Estimates.of(block)
            if keep:
                keep((partition, index), block)
    stacked = Estimates.stacked((subfits[key] for key in sorted(subfits)), len(sizes))
    stack = Stack.of([component.parameters for component in model.components])
    return average(stack, stacked, list(sizes.values()), options.combine == "weighted")


def _blocks(
    model: Model,
    component: int,
    makers: dict[int, Objectives],
    samples: Samples,
    sizes: dict[int, int],
    pooled: bool,
) -> Iterator[tuple[int, Block]]:
    names = names_of(model, component)
    objectives = ((m, makers[m](component, samples(m, component))) for m in sizes)
    if not pooled:
        return ((m, fit_block(objective, names)) for m, objective in objectives)
    held, subjects = dict(objectives), sum(sizes.values())
    solution = solve_pooled(list(held.values()))
    return ((m, pooled_block(held[m], solution, sizes[m] / subjects, names)) for m in sizes)


def _covariance(
    options: FitOptions,
    combined: Average,
    blocks: dict[tuple[int, int], Block],
    clusters: Sequence[Integers] | None,
    wanted: Integers,
) -> Covariance:
    def contribution(partition: int) -> Contribution:
        subjects, weights = len(blocks[partition, 0].scores), combined.weights[partition]
        return Contribution(combined.stack, weights, lambda c: blocks[partition, c], subjects)

    parts = [contribution(partition) for partition in range(len(combined.weights))]
    if clusters is not None:
        count = count_clusters(clusters)
        sums = (cluster_sums(part.influence(), clusters[m], count) for m, part in enumerate(parts))
        return Covariance.from_root(reduce(np.add, sums), wanted)
    kind = str(options.covariance)
    return total(
        partition_term(kind, part, InfluenceSummary.of(part.influence(), wanted)) for part in parts
    )
