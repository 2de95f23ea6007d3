"""A whole fit as one plain call, for when the fit is itself a task: a replicate or a resample."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from plhpc.design import Booleans, Floats, Integers, Sample
from plhpc.errors import FitError, InputError
from plhpc.estimation.block import Block
from plhpc.estimation.combine import (
    Average,
    Estimates,
    Stack,
    average,
    influence,
    model_covariance,
)
from plhpc.estimation.pooling import pooled_block, solve_pooled
from plhpc.estimation.resampling import DEFAULT_RESAMPLES, Replicate, Scheme
from plhpc.estimation.subfit import fit_block
from plhpc.models.seam import Model
from plhpc.options import FitOptions

Samples: TypeAlias = Callable[[int, int], Sample]
"""The rows of a partition that a component reads."""


@dataclass(frozen=True)
class Fitted:
    """The bare outcome of a fit of P parameters. After a failure the numbers are all NaN."""

    estimates: Floats
    std_errors: Floats
    """(P,) NaN on the boundary."""
    boundary: Booleans
    covariance: Floats
    """Of the parameters that were asked for as `joint`; NaN on the boundary."""
    failure: str = ""
    failed_resamples: int = 0


def resolve(options: FitOptions, model: Model, subjects: int) -> FitOptions:
    """The options with `covariance` and `resamples` filled in, or InputError."""
    likelihood = model.is_likelihood and options.method == "full"
    covariance = options.covariance or ("model" if likelihood else "sandwich")
    if covariance == "model" and not likelihood:
        raise InputError(
            'covariance = "model" needs a true likelihood: method = "full", with no segments and '
            'no dropout correction. Otherwise use "sandwich".'
        )
    resamples = (options.resamples or DEFAULT_RESAMPLES) if options.is_resampled else None
    if resamples and covariance == "jackknife":
        resamples = min(resamples, subjects)
    return options.model_copy(update={"covariance": covariance, "resamples": resamples})


def fit_samples(
    model: Model, samples: Sequence[Sample], options: FitOptions, joint: Sequence[int] = ()
) -> Fitted:
    """Fit a model to one sample for each partition. A failure is returned, not raised.

    `joint` lists the parameters whose covariance is wanted as well as their errors.
    """
    sizes = [sample.subjects for sample in samples]
    options, wanted = resolve(options, model, sum(sizes)), np.asarray(joint, dtype=np.int64)
    blocks: dict[tuple[int, int], Block] = {}

    def rows(partition: int, _component: int) -> Sample:
        return samples[partition]

    try:
        combined = _estimate(model, options, rows, dict(enumerate(sizes)), blocks.__setitem__)
        if options.is_resampled:
            scheme = Scheme.of(options, sizes)
            replicates = [refit(model, options, rows, scheme, b) for b in range(scheme.resamples)]
            resampling = scheme.summarise(combined.estimates, replicates)
            (variances, covariance), failed = _moments(resampling.root, wanted), resampling.failures
        else:
            terms = (_term(options, combined, blocks, m, wanted) for m in range(len(sizes)))
            variances, covariance = (np.sum(each, axis=0) for each in zip(*terms, strict=True))
            failed = ()
    except FitError as error:
        nothing, square = np.full(len(model.parameters), np.nan), np.full((len(joint),) * 2, np.nan)
        return Fitted(nothing, nothing, np.zeros(len(nothing), dtype=bool), square, str(error))
    held, errors = combined.boundary[wanted], combined.errors(variances)
    covariance[held, :] = covariance[:, held] = np.nan
    return Fitted(combined.estimates, errors, combined.boundary, covariance, "", len(failed))


def refit(
    model: Model, options: FitOptions, samples: Samples, scheme: Scheme, resample: int
) -> Replicate:
    """The estimate from one resample of the subjects."""
    drawn = scheme.draw(resample)
    sizes = {partition: len(chosen) for partition, chosen in enumerate(drawn) if len(chosen)}
    try:
        combined = _estimate(model, options, lambda m, c: samples(m, c).take(drawn[m]), sizes)
    except FitError as error:
        return Replicate(np.full(len(model.parameters), np.nan), str(error))
    return Replicate(combined.estimates)


def is_pooled(options: FitOptions, partitions: int) -> bool:
    return options.combine == "pooled" and partitions > 1


def names_of(model: Model, component: int) -> list[str]:
    parameters = model.parameters
    return [parameters[position].name for position in model.components[component].parameters]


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
    for index, component in enumerate(model.components):
        for partition, block in _blocks(model, index, samples, sizes, pooled):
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
    model: Model, component: int, samples: Samples, sizes: dict[int, int], pooled: bool
) -> Iterator[tuple[int, Block]]:
    names = names_of(model, component)
    objectives = ((m, model.objective(component, samples(m, component))) for m in sizes)
    if not pooled:
        return ((m, fit_block(objective, names)) for m, objective in objectives)
    held, total = dict(objectives), sum(sizes.values())
    solution = solve_pooled(list(held.values()))
    return ((m, pooled_block(held[m], solution, sizes[m] / total, names)) for m in sizes)


def _term(
    options: FitOptions,
    combined: Average,
    blocks: dict[tuple[int, int], Block],
    partition: int,
    wanted: Integers,
) -> tuple[Floats, Floats]:
    """One partition's term of all the variances, and of the covariance of the `wanted`."""
    stack, weights, first = combined.stack, combined.weights[partition], blocks[partition, 0]
    if options.covariance == "model":
        whole = model_covariance(stack, weights, first)
        return whole.diagonal(), whole[np.ix_(wanted, wanted)]
    every = np.arange(len(combined.estimates))
    root = influence(stack, weights, lambda c: blocks[partition, c], len(first.scores), every)
    return _moments(root, wanted)


def _moments(root: Floats, wanted: Integers) -> tuple[Floats, Floats]:
    """The diagonal of `root.T @ root`, and its `wanted` rows and columns."""
    return np.einsum("ij,ij->j", root, root), root[:, wanted].T @ root[:, wanted]
