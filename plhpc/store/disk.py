"""The store in a run directory."""

import json
import socket
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plhpc.design import Floats, Sample
from plhpc.errors import FitError
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Estimates, Stack
from plhpc.estimation.resampling import Resample
from plhpc.models.base import Model
from plhpc.store.chunks import Array, DamagedError
from plhpc.store.directory import holds_run
from plhpc.store.schema import MATRICES, VECTORS, arrays_of, design_columns
from plhpc.store.spec import FitSpec, Receipt, Subfit
from plhpc.store.study_json import read_spec, write_spec


class DiskStore:
    """A run's blocks in Zarr. It travels to a worker as a path and a digest, and nothing more."""

    def __init__(
        self, directory: Path, digest: str, spec: FitSpec | None = None, choice: str = ""
    ) -> None:
        self.directory, self.digest, self._spec = directory, digest, spec
        # A worker may have read the study before a choice was made, so the choice travels too.
        self._choice = spec.choice if spec else choice

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.directory, self.digest, self._choice)

    @cached_property
    def spec(self) -> FitSpec:
        if self._spec is not None:
            return self._spec
        self._require_same_run()
        spec = read_spec(self.directory)
        return replace(spec, choice=self._choice or spec.choice)

    def with_spec(self, spec: FitSpec) -> "DiskStore":
        write_spec(self.directory, spec)
        return DiskStore(self.directory, self.digest, spec)

    @cached_property
    def model(self) -> Model:
        model = self.spec.bind()
        model.compile()  # so that no subfit's time includes the loading of kernels
        return model

    @cached_property
    def stack(self) -> Stack:
        return Stack.of([component.parameters for component in self.spec.components])

    @cached_property
    def arrays(self) -> dict[str, Array]:
        return arrays_of(self.directory, self.spec)

    @cached_property
    def _columns(self) -> dict[tuple[str, str], list[int]]:
        """Positions in `design`, by role and by outcome or formula."""
        columns: dict[tuple[str, str], list[int]] = {}
        for position, (role, owner, _) in enumerate(design_columns(self.spec.layout)):
            columns.setdefault((role, owner), []).append(position)
        return columns

    def is_staged(self, partition: int) -> bool:
        design = self.arrays["design"]
        return self.arrays["subject_id"].is_intact((partition,)) and all(
            design.is_intact((partition, column)) for column in range(design.dimensions["column"])
        )

    def stage(self, partition: int, sample: Sample, subjects: Sequence[str]) -> None:
        self.arrays["subject_id"].write((partition,), subjects)
        for (role, owner), positions in self._columns.items():
            values: Any
            if role == "term":
                values = sample.matrices[owner].T
            else:
                values = [sample.responses[owner] if role == "outcome" else getattr(sample, role)]
            for position, column in zip(positions, values, strict=True):
                self.arrays["design"].write((partition, position), column)

    def sample(self, partition: int, component: int | None = None) -> Sample:
        layout, size = self.spec.layout, self.spec.partitions[partition]
        self._require_same_run()
        outcomes = (
            layout.responses if component is None else self.spec.components[component].outcomes
        )

        def read(role: str, owner: str = "") -> Floats:
            positions = self._columns.get((role, owner), [])
            values = np.empty((size.rows, len(positions)))
            for column, position in zip(values.T, positions, strict=True):
                column[:] = self.arrays["design"].read((partition, position))[: size.rows]
            return values

        formulas = {t.formula for name in outcomes for t in layout.responses[name].all_terms}
        return Sample(
            subjects=size.subjects,
            subject=read("subject").ravel().astype(np.int64),
            time=None if layout.time is None else read("time").ravel(),
            responses={name: read("outcome", name).ravel() for name in outcomes},
            matrices={formula: read("term", formula) for formula in sorted(formulas)},
        )

    def subjects(self, partition: int) -> Sequence[str]:
        self._require_same_run()
        labels = self.arrays["subject_id"].read((partition,))
        return labels[: self.spec.partitions[partition].subjects].tolist()

    def save_subfit(self, subfit: Subfit, block: Block) -> None:
        index = subfit.receipt.partition, subfit.receipt.component
        r, k = block.jacobian.shape
        solution = np.full(self.arrays["solution"].chunk, np.nan)
        vectors, matrices = _fields(solution)
        vectors[:, :r] = block.estimate, block.boundary, subfit.estimates.variances
        for name, matrix in zip(MATRICES, matrices, strict=True):
            matrix[: r if name == "jacobian" else k, :k] = getattr(block, name)
        if block.status != "failed":
            self.arrays["scores"].write(index, block.scores)
        self.arrays["solution"].write(index, solution)
        self._write_receipt("receipt", index, vars(subfit.receipt))

    def subfit(self, partition: int, component: int) -> Subfit:
        receipt = Receipt(**self._read_receipt("receipt", (partition, component)))
        vectors, _ = _fields(self.arrays["solution"].read((partition, component)))
        values, boundary, variances = vectors[:, : len(self.spec.components[component].parameters)]
        return Subfit(receipt, Estimates(values.copy(), boundary == 1, variances.copy()))

    def finished_subfit(self, partition: int, component: int) -> Subfit | None:
        try:
            subfit = self.subfit(partition, component)
        except DamagedError:
            return None
        succeeded = subfit.receipt.status != "failed"
        return (
            subfit
            if succeeded and self.arrays["scores"].is_intact((partition, component))
            else None
        )

    def block(self, partition: int, component: int, scores: bool = True) -> Block:
        index, described = (partition, component), self.spec.components[component]
        r, k, n = (
            len(described.parameters),
            described.size,
            self.spec.partitions[partition].subjects,
        )
        try:
            receipt = self._read_receipt("receipt", index)
        except DamagedError:
            self._require_same_run()
            raise
        vectors, (information, inverse, jacobian) = _fields(self.arrays["solution"].read(index))
        return Block(
            status=receipt["status"],
            message=receipt["message"],
            estimate=vectors[0, :r],
            boundary=vectors[1, :r] == 1,
            jacobian=jacobian[:r, :k],
            information=information[:k, :k],
            inverse=inverse[:k, :k],
            scores=self.arrays["scores"].read(index)[:n, :k] if scores else np.empty((0, k)),
            loglik=receipt["loglik"],
            iterations=receipt["iterations"],
            integration_error=receipt["integration_error"],
        )

    def save_replicate(self, resample: int, replicate: Resample) -> None:
        self.arrays["replicate"].write((resample,), replicate.estimates)
        self._write_receipt("replicate_receipt", (resample,), {"failure": replicate.failure})

    def replicate(self, resample: int) -> Resample:
        failure = self._read_receipt("replicate_receipt", (resample,))["failure"]
        return Resample(self.arrays["replicate"].read((resample,)), failure)

    def finished_replicate(self, resample: int) -> Resample | None:
        try:
            return self.replicate(resample)
        except DamagedError:
            return None

    def put(self, name: str, partition: int, values: NDArray[Any]) -> None:
        self.arrays[name].write((partition,), values)

    def get(self, name: str, partition: int) -> NDArray[Any]:
        self._require_same_run()
        return self.arrays[name].read((partition,))

    def _require_same_run(self) -> None:
        """A result reads late, by when its folder may hold another fit with arrays of one shape."""
        if holds_run(self.directory, self.digest):
            return
        if self._spec is None:  # on a worker, which is sent only the path
            raise FitError(
                f"{socket.gethostname()} does not see this run at {self.directory}. Choose an "
                "output folder on a file system that all workers share."
            )
        raise FitError(
            f"{self.directory} no longer holds this fit: it was moved, deleted or replaced. "
            "If it was moved, open it there with plhpc.load."
        )

    def _write_receipt(self, name: str, index: tuple[int, ...], fields: dict[str, Any]) -> None:
        self.arrays[name].write(index, json.dumps(fields | {"run": self.digest}))

    def _read_receipt(self, name: str, index: tuple[int, ...]) -> dict[str, Any]:
        fields = json.loads(self.arrays[name].read(index).item())
        # A worker can outlive its run, and write into a new one that has taken the same path.
        if fields.pop("run") != self.digest:
            raise DamagedError.at(self.arrays[name].path(index))
        return fields


@lru_cache(maxsize=4)
def _reopen(directory: Path, digest: str, choice: str) -> DiskStore:
    """A worker reads the study and binds the model once, not once a task."""
    return DiskStore(directory, digest, choice=choice)


def _fields(solution: Floats) -> tuple[Floats, list[Floats]]:
    """Views of a `solution` chunk: the vectors as rows, and the matrices."""
    first, k = len(VECTORS), (solution.shape[1] - len(VECTORS)) // len(MATRICES)
    matrices = [solution[:, start : start + k] for start in range(first, solution.shape[1], k)]
    return solution[:, :first].T, matrices
