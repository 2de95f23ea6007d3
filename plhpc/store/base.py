"""What the tasks of a fit need of the place that keeps its blocks, and that place in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from plhpc.design import Integers, Sample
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
        """Keep the rows, but take the spec that results from choosing a candidate, or to pool."""

    def bundle_sample(self, partition: int, components: Sequence[int]) -> Sample:
        """A partition's rows, with at least the columns that these components read."""

    def outcome_sample(self, partition: int, outcomes: Sequence[str]) -> Sample:
        """Give a partition's rows, with at least the columns of these outcomes."""

    def save_subfits(self, partition: int, fresh: Sequence[tuple[Subfit, Block]]) -> None:
        """Keep some subfits of one bundle, beside those of it that are finished already."""

    def finished_subfits(self, partition: int, components: Sequence[int]) -> dict[int, Subfit]:
        """Find which of a bundle's given subfits succeeded, and whose blocks are whole."""

    def subfits(self, partition: int) -> list[Subfit]:
        """All of a partition's, including those that failed."""

    def discard_subfits(self) -> None:
        """Forget every subfit and reduction, so that all are done again."""

    def save_replicate(self, resample: int, replicate: Resample) -> None: ...

    def replicate(self, resample: int) -> Resample: ...

    def finished_replicate(self, resample: int) -> Resample | None: ...

    def put(self, name: str, partition: int, values: NDArray[Any]) -> None:
        """Keep one partition's part of one of the reducer's arrays."""

    def mark_reduced(self, partition: int, names: Sequence[str]) -> None:
        """Note that these arrays hold all that is needed from a partition's scores."""

    def is_reduced(self, partition: int) -> bool:
        """Whether it was marked, and those arrays are still whole."""

    def drop_scores(self, partition: int) -> None: ...


class MemoryStore:
    """The store of a small fit that runs in the calling process and has no output folder."""

    directory = None

    def __init__(
        self,
        spec: FitSpec,
        model: Model,
        samples: Sequence[Sample],
        subjects: Callable[[int], Sequence[str]],
        clusters: Sequence[Integers] = (),
    ) -> None:
        self.spec, self.model = spec, model
        self.stack = Stack.of([component.parameters for component in spec.components])
        self._samples, self._subjects, self._clusters = samples, subjects, clusters
        self._subfits: dict[tuple[int, int], tuple[Subfit, Block]] = {}
        self._replicates: dict[int, Resample] = {}
        self._arrays: dict[tuple[str, int], NDArray[Any]] = {}

    def bind(self) -> Model:
        return self.model

    def with_spec(self, spec: FitSpec) -> "MemoryStore":
        return MemoryStore(spec, spec.bind(), self._samples, self._subjects, self._clusters)

    def sample(self, partition: int, component: int | None = None) -> Sample:
        return self._samples[partition]

    def bundle_sample(self, partition: int, components: Sequence[int]) -> Sample:
        return self._samples[partition]

    def outcome_sample(self, partition: int, outcomes: Sequence[str]) -> Sample:
        return self._samples[partition]

    def subjects(self, partition: int) -> Sequence[str]:
        return self._subjects(partition)

    def clusters(self, partition: int) -> Integers:
        return self._clusters[partition]

    def block(self, partition: int, component: int, scores: bool = True) -> Block:
        return self._subfits[partition, component][1]

    def reader(
        self, partition: int, band: int | None = None, scores: bool = True
    ) -> Callable[[int], Block]:
        if band is None:
            return partial(self.block, partition)
        subjects = self.spec.bands(partition)[band]

        def read(component: int) -> Block:
            block = self.block(partition, component)
            return replace(block, scores=block.scores[subjects.start : subjects.stop])

        return read

    def save_subfits(self, partition: int, fresh: Sequence[tuple[Subfit, Block]]) -> None:
        self._subfits |= {(partition, each[0].receipt.component): each for each in fresh}

    def subfits(self, partition: int) -> list[Subfit]:
        return [self._subfits[partition, c][0] for c in range(len(self.spec.components))]

    def discard_subfits(self) -> None:
        self._subfits.clear()

    def save_replicate(self, resample: int, replicate: Resample) -> None:
        self._replicates[resample] = replicate

    def replicate(self, resample: int) -> Resample:
        return self._replicates[resample]

    def put(self, name: str, partition: int, values: NDArray[Any]) -> None:
        self._arrays[name, partition] = values

    def get(self, name: str, partition: int) -> NDArray[Any]:
        return self._arrays[name, partition]

    def drop_scores(self, partition: int) -> None:
        for component in range(len(self.spec.components)):
            subfit, block = self._subfits[partition, component]
            self._subfits[partition, component] = subfit, replace(block, scores=np.empty((0, 0)))

    # There is never an earlier run to resume, nor a later one to save for.

    def finished_subfits(self, partition: int, components: Sequence[int]) -> dict[int, Subfit]:
        return {}

    def finished_replicate(self, resample: int) -> None:
        return None

    def mark_reduced(self, partition: int, names: Sequence[str]) -> None:
        pass

    def is_reduced(self, partition: int) -> bool:
        return False
