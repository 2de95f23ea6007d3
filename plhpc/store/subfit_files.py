"""Subfits in the three arrays that hold them: `scores`, `solution` and `receipt`."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from plhpc.design import Floats
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Estimates, model_variances
from plhpc.store.chunks import Array, DamagedError
from plhpc.store.schema import BY_SUBFIT, MATRICES, VECTORS
from plhpc.store.shards import SubfitArray
from plhpc.store.spec import FitSpec, Receipt, Subfit


def sign(fields: Mapping[str, Any], digest: str) -> str:
    """A receipt as JSON that names its run."""
    return json.dumps({**fields, "run": digest})


def signed_by(receipt: NDArray[Any], digest: str) -> dict[str, Any] | None:
    """The fields of a receipt, or None if it is another run's.

    A worker can outlive its run, and write into a new one that has taken the same path.
    """
    fields = json.loads(receipt.item())
    return fields if fields.pop("run") == digest else None


class SubfitFiles:
    """Each method takes components of one bundle, in order."""

    def __init__(self, spec: FitSpec, digest: str, arrays: Mapping[str, Array]) -> None:
        self._spec, self._digest = spec, digest
        self._scores, self._solution, self._receipt = (
            cast(SubfitArray, arrays[name]) for name in BY_SUBFIT
        )

    def save(self, partition: int, fresh: Sequence[tuple[Subfit, Block]]) -> None:
        """Write the bundle's files anew, the receipts last, and keep its other entries."""
        scores, solutions, receipts = {}, {}, {}
        for subfit, block in fresh:
            component = subfit.receipt.component
            if block.status != "failed":
                scores[component] = block.scores
            solutions[component] = self._as_solution(subfit, block)
            receipts[component] = sign(vars(subfit.receipt), self._digest)
        bundle = self._spec.bundles[fresh[0][0].receipt.component // self._spec.tiling.bundle]
        others = [component for component in bundle if component not in receipts]
        files: list[tuple[SubfitArray, dict[int, Any]]] = [
            (self._scores, scores),
            (self._solution, solutions),
            (self._receipt, receipts),
        ]
        for array, entries in files:
            if kept := array.intact(partition, others):
                entries |= dict(zip(kept, array.read_bundle(partition, kept), strict=True))
            if entries:
                array.write_bundle(partition, entries)

    def finished(
        self, partition: int, components: Sequence[int], scores: bool
    ) -> dict[int, Subfit]:
        """Find the subfits that succeeded and are whole, with their `scores` if those are kept."""
        whole = self._solution.intact(partition, self._receipt.intact(partition, components))
        whole = self._scores.intact(partition, whole) if scores else whole
        if not whole:
            return {}
        receipts = (signed_by(r, self._digest) for r in self._receipt.read_bundle(partition, whole))
        good = [r["component"] for r in receipts if r is not None and r["status"] != "failed"]
        return dict(zip(good, self.read(partition, good), strict=True)) if good else {}

    def read(self, partition: int, components: Sequence[int]) -> list[Subfit]:
        subfits = []
        for fields, solution in self._entries(partition, components):
            component = self._spec.components[fields["component"]]
            r, k = len(component.parameters), component.size
            vectors, (_, inverse, jacobian) = _fields(solution)
            values, boundary, variances = vectors[:, :r]
            modelled = model_variances(jacobian[:r, :k], inverse[:k, :k])
            estimates = Estimates(values.copy(), boundary == 1, variances.copy(), modelled)
            subfits.append(Subfit(Receipt(**fields), estimates))
        return subfits

    def blocks(
        self, partition: int, components: Sequence[int], band: int | None, scores: bool
    ) -> list[Block]:
        """Read blocks, with the `scores` of one band of subjects, of all, or of none."""
        spec, entries, blocks = self._spec, self._entries(partition, components), []
        n = (
            spec.partitions[partition].subjects
            if band is None
            else len(spec.bands(partition)[band])
        )
        stored = [np.empty((0, self._scores.chunk[1]))] * len(components)
        if scores:
            stored = self._scores.read_bundle(partition, components, band)
        for (receipt, solution), own in zip(entries, stored, strict=True):
            component = spec.components[receipt["component"]]
            r, k = len(component.parameters), component.size
            vectors, (information, inverse, jacobian) = _fields(solution)
            block = Block(
                status=receipt["status"],
                message=receipt["message"],
                estimate=vectors[0, :r],
                boundary=vectors[1, :r] == 1,
                jacobian=jacobian[:r, :k],
                information=information[:k, :k],
                inverse=inverse[:k, :k],
                scores=own[:n, :k],
                loglik=receipt["loglik"],
                iterations=receipt["iterations"],
                integration_error=receipt["integration_error"],
            )
            blocks.append(block)
        return blocks

    def _entries(
        self, partition: int, components: Sequence[int]
    ) -> list[tuple[dict[str, Any], Floats]]:
        """Each one's receipt and solution."""
        stored = self._receipt.read_bundle(partition, components)
        receipts = [fields for each in stored if (fields := signed_by(each, self._digest))]
        if len(receipts) < len(components):
            number = components[0] // self._spec.tiling.bundle
            raise DamagedError.at(self._receipt.path((partition, number)))
        return list(zip(receipts, self._solution.read_bundle(partition, components), strict=True))

    def _as_solution(self, subfit: Subfit, block: Block) -> Floats:
        r, k = block.jacobian.shape
        solution = np.full(self._solution.chunk, np.nan)
        vectors, matrices = _fields(solution)
        vectors[:, :r] = block.estimate, block.boundary, subfit.estimates.variances
        for name, matrix in zip(MATRICES, matrices, strict=True):
            matrix[: r if name == "jacobian" else k, :k] = getattr(block, name)
        return solution


def _fields(solution: Floats) -> tuple[Floats, list[Floats]]:
    """Views of a `solution` chunk: the vectors as rows, and the matrices."""
    first, k = len(VECTORS), (solution.shape[1] - len(VECTORS)) // len(MATRICES)
    matrices = [solution[:, start : start + k] for start in range(first, solution.shape[1], k)]
    return solution[:, :first].T, matrices
