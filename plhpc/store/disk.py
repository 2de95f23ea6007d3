"""The store in a run directory."""

import os
import socket
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plhpc.design import Floats, Integers, Sample
from plhpc.errors import FitError
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Stack
from plhpc.estimation.resampling import Resample
from plhpc.models.base import Model
from plhpc.store.chunks import Array, DamagedError
from plhpc.store.directory import holds_run
from plhpc.store.schema import BY_SUBFIT, arrays_of, design_columns
from plhpc.store.spec import FitSpec, Subfit
from plhpc.store.study_json import read_spec, write_spec
from plhpc.store.subfit_files import SubfitFiles, sign, signed_by


class DiskStore:
    """A run's blocks in Zarr. It travels to a worker as a path and a digest, and nothing more."""

    def __init__(self, directory: Path, digest: str, spec: FitSpec | None = None) -> None:
        self.directory, self.digest, self._spec = directory, digest, spec
        # A worker keeps the spec that it has read, and must notice when that is written anew.
        self._revision = os.urandom(8).hex()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.directory, self.digest, self._revision)

    @cached_property
    def spec(self) -> FitSpec:
        if self._spec is not None:
            return self._spec
        self._require_same_run()
        os.scandir(self.directory).close()  # NFS then forgets a file that was replaced
        return read_spec(self.directory)

    def with_spec(self, spec: FitSpec) -> "DiskStore":
        write_spec(self.directory, spec)
        return DiskStore(self.directory, self.digest, spec)

    def bind(self) -> Model:
        return self.spec.bind()

    @cached_property
    def model(self) -> Model:
        model = self.bind()
        model.compile()  # so that no subfit's time includes the loading of kernels
        return model

    @cached_property
    def stack(self) -> Stack:
        return Stack.of([component.parameters for component in self.spec.components])

    @cached_property
    def arrays(self) -> dict[str, Array]:
        return arrays_of(self.directory, self.spec)

    @cached_property
    def _subfits(self) -> SubfitFiles:
        return SubfitFiles(self.spec, self.digest, self.arrays)

    @cached_property
    def _columns(self) -> dict[tuple[str, str], list[int]]:
        """Positions in `design`, by role and by outcome or formula."""
        columns: dict[tuple[str, str], list[int]] = {}
        for position, (role, owner, _) in enumerate(design_columns(self.spec.layout)):
            columns.setdefault((role, owner), []).append(position)
        return columns

    def is_staged(self, partition: int) -> bool:
        design = self.arrays["design"]
        by_subject = {"subject_id", "subject_cluster"} & self.arrays.keys()
        return all(self.arrays[name].is_intact((partition,)) for name in by_subject) and all(
            design.is_intact((partition, column)) for column in range(design.dimensions["column"])
        )

    def stage(
        self,
        partition: int,
        sample: Sample,
        subjects: Sequence[str],
        clusters: Sequence[int] | None,
    ) -> None:
        self.arrays["subject_id"].write((partition,), subjects)
        if clusters is not None:
            self.arrays["subject_cluster"].write((partition,), clusters)
        for (role, owner), positions in self._columns.items():
            values: Any
            if role == "term":
                values = sample.matrices[owner].T
            else:
                values = [sample.responses[owner] if role == "outcome" else getattr(sample, role)]
            for position, column in zip(positions, values, strict=True):
                self.arrays["design"].write((partition, position), column)

    def sample(self, partition: int, component: int | None = None) -> Sample:
        if component is None:
            return self.outcome_sample(partition, list(self.spec.layout.responses))
        return self.bundle_sample(partition, [component])

    def bundle_sample(self, partition: int, components: Sequence[int]) -> Sample:
        names = (name for c in components for name in self.spec.components[c].outcomes)
        return self.outcome_sample(partition, list(dict.fromkeys(names)))

    def outcome_sample(self, partition: int, outcomes: Sequence[str]) -> Sample:
        layout, size = self.spec.layout, self.spec.partitions[partition]
        self._require_same_run()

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

    def clusters(self, partition: int) -> Integers:
        return self.get("subject_cluster", partition)[: self.spec.partitions[partition].subjects]

    def save_subfits(self, partition: int, fresh: Sequence[tuple[Subfit, Block]]) -> None:
        self._subfits.save(partition, fresh)

    def finished_subfits(self, partition: int, components: Sequence[int]) -> dict[int, Subfit]:
        dropped = not self.spec.options.keep_scores and self.is_reduced(partition)
        return self._subfits.finished(partition, components, scores=not dropped)

    def subfits(self, partition: int) -> list[Subfit]:
        bundles = self.spec.bundles
        return [subfit for bundle in bundles for subfit in self._subfits.read(partition, bundle)]

    def discard_subfits(self) -> None:
        self._require_same_run()
        for partition in range(len(self.spec.partitions)):
            self.arrays["reduction_receipt"].path((partition,)).unlink(missing_ok=True)
            for name, number in product(BY_SUBFIT, range(len(self.spec.bundles))):
                self.arrays[name].path((partition, number)).unlink(missing_ok=True)

    def block(self, partition: int, component: int, scores: bool = True) -> Block:
        return self._blocks(partition, [component], None, scores)[0]

    def reader(
        self, partition: int, band: int | None = None, scores: bool = True
    ) -> Callable[[int], Block]:
        @lru_cache(maxsize=1)
        def bundle(number: int) -> list[Block]:
            return self._blocks(partition, self.spec.bundles[number], band, scores)

        size = self.spec.tiling.bundle
        return lambda component: bundle(component // size)[component % size]

    def _blocks(
        self, partition: int, components: Sequence[int], band: int | None, scores: bool
    ) -> list[Block]:
        try:
            return self._subfits.blocks(partition, components, band, scores)
        except DamagedError:
            self._require_same_run()
            raise

    def mark_reduced(self, partition: int, names: Sequence[str]) -> None:
        self._write_receipt("reduction_receipt", (partition,), {"arrays": list(names)})

    def is_reduced(self, partition: int) -> bool:
        try:
            names = self._read_receipt("reduction_receipt", (partition,))["arrays"]
        except DamagedError:
            return False
        return all(self.arrays[name].is_intact((partition,)) for name in names)

    def drop_scores(self, partition: int) -> None:
        for number in range(len(self.spec.bundles)):
            self.arrays["scores"].path((partition, number)).unlink(missing_ok=True)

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
        self.arrays[name].write(index, sign(fields, self.digest))

    def _read_receipt(self, name: str, index: tuple[int, ...]) -> dict[str, Any]:
        if (fields := signed_by(self.arrays[name].read(index), self.digest)) is None:
            raise DamagedError.at(self.arrays[name].path(index))
        return fields


class ResultStore(DiskStore):
    """The store inside a result. It travels with its spec, and belongs to that result alone."""

    def __reduce__(self) -> tuple[Any, ...]:
        return ResultStore, (self.directory, self.digest, self._spec)


@lru_cache(maxsize=4)
def _reopen(directory: Path, digest: str, revision: str) -> DiskStore:
    """A worker reads the spec and binds the model once, not once a task."""
    store = DiskStore(directory, digest)
    store._revision = revision
    return store
