"""Samples set aside under numbers, to be dealt out again by subject."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import partial
from pathlib import Path

import numpy as np

from plhpc.data.loading.spill import Spill
from plhpc.design import Floats, Integers, Sample


class Samples:
    """A sequence of samples, all shaped like `like`. With `scratch` they wait on disk."""

    def __init__(self, like: Sample, scratch: Path | None) -> None:
        self._timed = like.time is not None
        self._outcomes = list(like.responses)
        self._widths = {formula: matrix.shape[1] for formula, matrix in like.matrices.items()}
        width = 1 + self._timed + len(self._outcomes) + sum(self._widths.values())
        self._spill = Spill(width, scratch)
        self._held: list[Sample] = []
        self._scratch = scratch
        self._count = 0

    @classmethod
    def of(cls, samples: Iterable[Sample], scratch: Path | None) -> "Samples":
        kept = None
        for sample in samples:
            kept = kept or cls(sample, scratch)
            if scratch is None:
                kept._held.append(sample)
            else:
                kept._spill.put(kept._count, _flatten(sample, first=0))
            kept._count += 1
        assert kept is not None
        return kept

    def __iter__(self) -> Iterator[Sample]:
        return (self[key] for key in range(self._count))

    def __getitem__(self, key: int) -> Sample:
        if not 0 <= key < self._count:
            raise IndexError(key)
        if self._held:
            return self._held[key]
        block = self._spill.get(key)
        subject = np.cumsum(np.diff(block[0], prepend=block[0, 0]) > 0)
        start = 1 + self._timed + len(self._outcomes)
        responses = dict(zip(self._outcomes, block[1 + self._timed : start], strict=True))
        matrices = {}
        for formula, width in self._widths.items():
            matrices[formula] = np.ascontiguousarray(block[start : start + width].T)
            start += width
        time = block[1] if self._timed else None
        return Sample(int(subject[-1]) + 1, subject, time, responses, matrices)

    def on_disk(self, key: int, scratch: Path) -> Callable[[], Sample]:
        """A reader of one sample that holds no rows. Those in memory are written to `scratch`."""
        view = copy(self)
        view._held, view._spill = [], self._spill.only(key)
        if self._scratch is None:
            block = _flatten(self[key], first=0)
            view._spill = Spill(len(block), scratch)
            view._spill.put(key, block)
        return partial(view.__getitem__, key)

    def regroup(self, group: Integers) -> "Samples":
        """Move the subjects into one sample a group. `group` is (subjects,) over all samples."""
        if self._count == 1 and not group.any():
            return self
        regrouped = Samples(self[0], self._scratch)
        regrouped._count = int(group.max()) + 1
        first = 0
        for key, sample in enumerate(self):
            regrouped._spill.deal(group[first + sample.subject], _flatten(sample, first))
            self._spill.pop(key)
            first += sample.subjects
        return regrouped


def _flatten(sample: Sample, first: int) -> Floats:
    time = [] if sample.time is None else [sample.time]
    matrices = [matrix.T for matrix in sample.matrices.values()]
    return np.vstack([first + sample.subject, *time, *sample.responses.values(), *matrices])
