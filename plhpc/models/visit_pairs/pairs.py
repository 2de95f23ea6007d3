"""The pairs of each subject's visits, a batch at a time.

One subject with 5,000 visits has 12 million pairs, so they are never held together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from plhpc.design import Floats, Integers

BATCH = 4096
"""Pairs at a time: few enough that their derivatives stay in the processor's cache."""


@dataclass(frozen=True)
class Pairs:
    """Visit j is paired with each of the visits from `begin[j]` up to, but not at, `end[j]`."""

    subjects: int
    subject: Integers
    """(visits,) in order."""
    begin: Integers
    end: Integers

    @classmethod
    def all(cls, subjects: int, subject: Integers, singles: bool = False) -> "Pairs":
        """Every pair j < k. With `singles`, a subject's only visit is paired with itself."""
        lengths = np.bincount(subject, minlength=subjects)
        begin = np.arange(len(subject)) + ((lengths[subject] > 1) | (not singles))
        return cls(subjects, np.ascontiguousarray(subject), begin, lengths.cumsum()[subject])

    @classmethod
    def within(cls, subjects: int, subject: Integers, time: Floats, window: float) -> "Pairs":
        """The pairs at most `window` apart. Times rise within each subject."""
        from plhpc.models.visit_pairs.loops import window_ends

        subject, time = np.array(subject), np.array(time)
        end = window_ends(subject, time, widened(window))
        return cls(subjects, subject, np.arange(1, len(subject) + 1), end)

    @property
    def count(self) -> int:
        return int((self.end - self.begin).sum())

    def thinned(self, stride: int) -> "Pairs":
        """Keep only the pairs that begin at every `stride`-th visit."""
        kept = np.arange(len(self.subject)) % stride == 0
        return replace(self, end=np.where(kept, self.end, self.begin))

    def batches(self) -> Iterator[tuple[Integers, Integers]]:
        """(first, second) visits of about BATCH pairs at a time, in order of first, then second."""
        counts = self.end - self.begin
        before = np.concatenate([[0], counts.cumsum()])
        cuts = np.unique(np.searchsorted(before, [*range(0, before[-1], BATCH), before[-1]]))
        for low, high in pairwise(cuts.tolist()):
            first = np.repeat(np.arange(low, high), counts[low:high])
            shift = np.repeat(self.begin[low:high] - before[low:high], counts[low:high])
            yield first, np.arange(before[low], before[high]) + shift


def widened(lag: float) -> float:
    """A limit on lags that rounding cannot cross: 0.4 - 0.1 exceeds 0.3 in floating point."""
    return lag * (1 + 1e-9)
