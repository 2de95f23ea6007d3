"""What the tasks of a fit need of the place that keeps its blocks, and that place in memory."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from plhpc.design import Sample
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Stack
from plhpc.estimation.resampling import Resample
from plhpc.models.base import Model
from plhpc.store.record import Blocks
from plhpc.store.spec import FitSpec, Subfit


class Store(Blocks, Protocol):
    """Every write is atomic, and harmless to repeat."""

    @property
    def directory(self) -> Path | None: ...

    @property
    def spec(self) -> FitSpec: ...

    @property
    def model(self) -> Model: ...

    @property
    def stack(self) -> Stack: ...

    def with_spec(self, spec: FitSpec) -> "Store":
        """The same rows, with the study that results from a choice among candidates."""

    def save_subfit(self, subfit: Subfit, block: Block) -> None: ...

    def finished_subfit(self, partition: int, component: int) -> Subfit | None:
        """A subfit that succeeded, and whose block is whole."""

    def save_replicate(self, resample: int, replicate: Resample) -> None: ...

    def finished_replicate(self, resample: int) -> Resample | None: ...

    def put(self, name: str, partition: int, values: NDArray[Any]) -> None:
        """Keep one partition's part of one of the reducer's arrays."""


class MemoryStore:
    """The store of a small fit that runs in the calling process and has no output folder."""

    directory = None

    def __init__(
        self,
        spec: FitSpec,
        model: Model,
        samples: Sequence[Sample],
        subjects: Callable[[int], Sequence[str]],
    ) -> None:
        self.spec, self.model = spec, model
        self.stack = Stack.of([component.parameters for component in spec.components])
        self._samples, self._subjects = samples, subjects
        self._blocks: dict[tuple[int, int], Block] = {}
        self._arrays: dict[tuple[str, int], NDArray[Any]] = {}

    def with_spec(self, spec: FitSpec) -> "MemoryStore":
        return MemoryStore(spec, spec.bind(), self._samples, self._subjects)

    def sample(self, partition: int, component: int | None = None) -> Sample:
        return self._samples[partition]

    def subjects(self, partition: int) -> Sequence[str]:
        return self._subjects(partition)

    def block(self, partition: int, component: int, scores: bool = True) -> Block:
        return self._blocks[partition, component]

    def save_subfit(self, subfit: Subfit, block: Block) -> None:
        self._blocks[subfit.receipt.partition, subfit.receipt.component] = block

    def put(self, name: str, partition: int, values: NDArray[Any]) -> None:
        self._arrays[name, partition] = values

    def get(self, name: str, partition: int) -> NDArray[Any]:
        return self._arrays[name, partition]

    # There is never an earlier run to resume, nor a later one to save for.

    def finished_subfit(self, partition: int, component: int) -> None:
        return None

    def finished_replicate(self, resample: int) -> None:
        return None

    def save_replicate(self, resample: int, replicate: Resample) -> None:
        pass
