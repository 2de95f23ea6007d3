"""The record of a finished fit. It reads the same whether its blocks are in memory or on disk.

Shapes: P parameters, and S stacked coordinates: the k of each subfit, by partition and then
component. Partitions, components and parameters are given by their positions in the study.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from plhpc.design import Floats, Integers, LazyLabels, Sample
from plhpc.errors import InputError
from plhpc.estimation.agreement import Disagreement, disagreements
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Average, averaging_entries
from plhpc.estimation.covariance import Contribution, Covariance, sandwich_of, score_products
from plhpc.estimation.hypotheses import Contrasts
from plhpc.estimation.resampling import Resampling, Scheme
from plhpc.estimation.small_sample import Correction, CovarianceOf
from plhpc.estimation.wald import Combinations
from plhpc.models.base import Diagnostics, Model
from plhpc.store.spec import FitSpec, Receipt

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_COVARIANCE_PARAMETERS = 2_000
"""Up to here the covariance is formed and stored (32 MB). Beyond, it is computed on request."""
MOST_K_ENTRIES = 5_000**2
"""Up to here K is stored and given whole (200 MB). Beyond, its blocks are computed on request."""


def is_covariance_formed(spec: FitSpec) -> bool:
    return len(spec.parameters) <= MOST_COVARIANCE_PARAMETERS or spec.options.covariance == "model"


def joint_parameters(spec: FitSpec) -> Integers:
    """The parameters whose covariance the reducer forms.

    Of a large one, any part can be computed later from the scores. If those are not kept, the
    reducer forms the part that tests and predictions need: all but the associations.
    It always forms what the correction for small samples reads.
    """
    if is_covariance_formed(spec):
        return np.arange(len(spec.parameters))
    own = np.flatnonzero([len(parameter.effects) < 2 for parameter in spec.parameters])
    if spec.options.keep_scores or len(own) > MOST_COVARIANCE_PARAMETERS:
        own = own[:0]
    return np.union1d(own, spec.reference.involved(spec.parameters))


def require_scores(spec: FitSpec, what: str) -> None:
    if not spec.options.keep_scores:
        raise InputError(
            f"{what} needs the subjects' scores, which this fit dropped because of "
            "keep_scores = false. Fit it again without that key."
        )


def is_k_formed(spec: FitSpec) -> bool:
    rows = len(spec.partitions) * sum(component.size for component in spec.components)
    return rows**2 <= MOST_K_ENTRIES


class Blocks(Protocol):
    """The subfits of a run."""

    def bind(self) -> Model:
        """The model that they are of. Its kernels need not be loaded."""

    def block(self, partition: int, component: int, scores: bool = True) -> Block:
        """One subfit. Without `scores`, that field may be left empty."""

    def reader(
        self, partition: int, band: int | None = None, scores: bool = True
    ) -> Callable[[int], Block]:
        """Gives the blocks of a partition, or of one band. It is quickest with them in order."""

    def subjects(self, partition: int) -> Sequence[str]:
        """The labels of a partition's subjects, in the order of its scores."""

    def clusters(self, partition: int) -> Integers:
        """(subjects,) the cluster of each, in a fit that has clusters."""

    def sample(self, partition: int, component: int | None = None) -> Sample:
        """A partition's rows: all of its columns, or at least those that a component reads."""

    def get(self, name: str, partition: int) -> NDArray[Any]:
        """One partition's part of one of the reducer's arrays."""


def scheme_of(spec: FitSpec, blocks: Blocks) -> Scheme:
    """Say how a fit with a jackknife or bootstrap draws its resamples."""
    sizes = [partition.subjects for partition in spec.partitions]
    clusters = [blocks.clusters(m) for m in range(len(sizes))] if spec.clusters else None
    return Scheme.of(spec.options, sizes, clusters)


def summed_terms(spec: FitSpec, blocks: Blocks, name: str) -> Floats:
    """Add up one of the reducer's arrays over the partitions, in their order."""
    return reduce(np.add, (blocks.get(name, m) for m in range(len(spec.partitions))))


def correction_of(
    spec: FitSpec, average: Average, blocks: Blocks, estimated: CovarianceOf
) -> Correction:
    """Set up the correction for small samples of this `estimated` covariance."""
    reader = lru_cache(1)(partial(blocks.reader, scores=False))
    return Correction(
        spec.parameters, spec.reference, average, lambda m, c: reader(m)(c), estimated
    )


@dataclass(frozen=True)
class Extremes:
    """The subject who moves each parameter's estimate most."""

    influence: Floats
    """(P,) with its sign."""
    subjects: tuple[str, ...]


@dataclass(frozen=True)
class Record:
    """All that is known about a finished fit."""

    spec: FitSpec
    average: Average
    """The estimates, their boundary flags, and each subfit's own estimates and weights."""
    formed: Covariance
    """NaN on the boundary. It holds as much as is worth keeping, so use `covariance`."""
    receipts: tuple[Receipt, ...]
    """By partition and then component."""
    blocks: Blocks
    resampling: Resampling | None
    directory: Path | None
    term_scale: Floats
    """(P,) the factor that the reducer's stored terms and influences still lack."""
    sandwich: Floats
    """(P,) the plain sandwich variances over subjects, whatever covariance is reported."""

    @cached_property
    def std_errors(self) -> Floats:
        """(P,) NaN on the boundary."""
        return self.formed.std_errors

    def covariance(self, parameters: Sequence[int] | Integers | None = None) -> Floats:
        """The covariance of some parameters, or of all, with NaN for those on the boundary."""
        wanted, order = self._distinct(parameters)
        if self.formed.holds(wanted):
            return self.formed.between(wanted[order])
        correction = correction_of(self.spec, self.average, self.blocks, self._estimated)
        covariance = correction.between(wanted)
        held = self.average.boundary[wanted]
        covariance[held, :] = covariance[:, held] = np.nan
        return covariance if parameters is None else covariance[np.ix_(order, order)]

    def combinations(self, contrasts: Contrasts) -> Combinations:
        """Estimate linear combinations of the parameters, with their covariance."""
        return Combinations.of(contrasts, self.average.estimates, self.covariance)

    def _estimated(self, wanted: Integers) -> Floats:
        """Compute part of the covariance afresh, before any correction for small samples."""
        if self.resampling is not None:
            return Covariance.from_root(self.resampling.root, wanted).matrix
        if self.spec.clusters:
            sums = self.term_scale * summed_terms(self.spec, self.blocks, "cluster_term")
            return Covariance.from_root(sums, wanted).matrix
        require_scores(self.spec, "In a model this large, the covariance of these parameters")
        return sandwich_of(map(self._contribution, range(len(self.spec.partitions))), wanted)

    @cached_property
    def disagreements(self) -> tuple[Disagreement, ...]:
        """The parameters on which subfits disagree, with the widest gap first."""
        return disagreements(self.average, self.sandwich, self.std_errors, self.spec.reference.df)

    def influence(
        self, partition: int, parameters: Sequence[int] | Integers | None = None
    ) -> Floats:
        """(subjects, parameters) each subject's influence, in the order of `blocks.subjects`."""
        require_scores(self.spec, "A subject's influence")
        wanted, order = self._distinct(parameters)
        values = self._contribution(partition).influence(wanted)
        return values if parameters is None else values[:, order]

    def _contribution(self, partition: int) -> Contribution:
        return Contribution(
            self.average.stack,
            self.average.weights[partition],
            partial(self.blocks.block, partition),
            self.spec.partitions[partition].subjects,
        )

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The model's own remarks on this fit."""
        spec, blocks = self.spec, self.blocks
        own = enumerate(self.average.subfits.values)
        partitions = (
            (blocks.sample(m), LazyLabels(partial(blocks.subjects, m)), values) for m, values in own
        )
        return spec.model_spec.diagnose(
            blocks.bind(),
            spec.layout,
            spec.options,
            self.average.estimates,
            self.std_errors,
            partitions,
        )

    @cached_property
    def extremes(self) -> Extremes:
        partitions = range(len(self.spec.partitions))
        largest = np.array([self.blocks.get("largest_influence", m) for m in partitions])
        where = np.abs(largest).argmax(axis=0)
        subjects = np.empty(len(where), dtype=object)
        for partition in np.unique(where).tolist():
            labels, here = self.blocks.subjects(partition), where == partition
            subjects[here] = [
                labels[i] for i in self.blocks.get("largest_subject", partition)[here]
            ]
        return Extremes(self.term_scale * largest[where, np.arange(len(where))], tuple(subjects))

    def coordinates(self) -> Integers:
        """(S, 3) the partition, component and parameter of each row of J, K and A."""
        return np.array(
            [
                (partition, index, parameter)
                for partition in range(len(self.spec.partitions))
                for index, component in enumerate(self.spec.components)
                for parameter in component.parameters[: component.size]
            ]
        )

    def J(self) -> "csr_array":
        """(S, S) the block-diagonal negative Hessian."""
        from scipy.sparse import block_diag, csr_array

        blocks = (self.blocks.block(r.partition, r.component, scores=False) for r in self.receipts)
        return csr_array(block_diag([block.information for block in blocks]))

    def A(self) -> "csr_array":
        """(S, P) the averaging matrix, with the delta method for derived parameters."""
        from scipy.sparse import csr_array

        stack, sizes = self.average.stack, [each.size for each in self.spec.components]
        parts = [
            averaging_entries(stack, weights, self.blocks.reader(m, scores=False), m * sum(sizes))
            for m, weights in enumerate(self.average.weights)
        ]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = len(parts) * sum(sizes), len(self.spec.parameters)
        return csr_array((values, (rows, columns)), shape=shape)

    def K(self) -> Floats:
        """(S, S) Σ ss' over subjects: full within a partition, and zero between partitions."""
        require_scores(self.spec, "K")
        sizes = [component.size for component in self.spec.components]
        width = sum(sizes)
        size = width * len(self.spec.partitions)
        if not is_k_formed(self.spec):
            raise InputError(
                f"K has {size:,} rows and would take {8e-9 * size**2:,.1f} GB. "
                "Ask for its blocks one at a time, with K_block."
            )
        whole = np.zeros((size, size))
        for partition, start in enumerate(range(0, size, width)):
            subjects = self.spec.partitions[partition].subjects
            part = score_products(self.blocks.reader(partition), sizes, subjects)
            whole[start : start + width, start : start + width] = part
        return whole

    def K_block(self, partition: int, first: int, second: int) -> Floats:
        """(k, k') the block of K between two components in one partition, at any size."""
        require_scores(self.spec, "K")
        left, right = (self.blocks.block(partition, c).scores for c in (first, second))
        return left.T @ right

    def _distinct(self, parameters: Sequence[int] | Integers | None) -> tuple[Integers, Integers]:
        """The distinct positions among `parameters`, and how to get their order back."""
        every = np.arange(len(self.spec.parameters))
        chosen = every if parameters is None else every[np.asarray(parameters, dtype=np.int64)]
        return np.unique(chosen, return_inverse=True)
