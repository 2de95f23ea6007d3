"""A sample's rows placed on the schedule of visits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plhpc.design import Booleans, Floats, Integers, OutcomeSummary, Sample


@dataclass(frozen=True)
class VisitSeries:
    """Some visits of every subject, in order. When `padded`, they reshape to (subjects, visits)."""

    subjects: int
    visits: int
    """The length of the schedule."""
    subject: Integers
    """(rows,) as are the other arrays."""
    visit: Integers
    source: Integers
    """The row of the sample, or -1 where it has none."""
    seen: Booleans
    response: Floats
    """0 where not seen."""

    @classmethod
    def of(cls, sample: Sample, response: OutcomeSummary, times: Floats | None) -> "VisitSeries":
        """The rows at one of the `times`. Without a schedule, usable rows count in turn."""
        usable = sample.usable(response)
        source, visit = place(sample, usable, times)
        seen = usable[source]
        values = np.where(seen, sample.responses[response.outcome][source], 0.0)
        visits = response.longest if times is None else len(times)
        return cls(sample.subjects, visits, sample.subject[source], visit, source, seen, values)

    @property
    def lengths(self) -> Integers:
        """(subjects,) how many visits were seen."""
        return np.bincount(self.subject[self.seen], minlength=self.subjects)

    @property
    def after_gap(self) -> Booleans:
        """(rows,) seen, although an earlier visit was missed."""
        return self.seen & (_ranks(self.subject, self.seen) < self.visit)

    def only(self, kept: Booleans) -> "VisitSeries":
        where = self.subject[kept], self.visit[kept], self.source[kept]
        return VisitSeries(self.subjects, self.visits, *where, self.seen[kept], self.response[kept])

    def cut(self) -> "VisitSeries":
        """With every visit after a subject's first gap treated as missed."""
        seen = self.seen & ~self.after_gap
        return replace(self, seen=seen, response=self.response * seen)

    def padded(self) -> "VisitSeries":
        """With a row for every subject and visit."""
        subject, visit = np.divmod(np.arange(self.subjects * self.visits), self.visits)
        source, seen, response = (np.full(len(visit), blank) for blank in (-1, False, 0.0))
        at = self.subject * self.visits + self.visit
        source[at], seen[at], response[at] = self.source, self.seen, self.response
        return VisitSeries(self.subjects, self.visits, subject, visit, source, seen, response)

    def gather(self, columns: Floats) -> Floats:
        """(rows, p) from the sample's (its rows, p); NaN where it has no row."""
        return np.where(self.source[:, None] >= 0, columns[self.source], np.nan)

    def table(self, values: NDArray[Any]) -> NDArray[Any]:
        """(rows, ...) of a padded series as (subjects, visits, ...)."""
        return values.reshape(self.subjects, self.visits, *values.shape[1:])


def place(sample: Sample, usable: Booleans, times: Floats | None) -> tuple[Integers, Integers]:
    """The sample's rows that are on the schedule, and their visits, counted from 0."""
    if times is None or sample.time is None:
        return np.flatnonzero(usable), _ranks(sample.subject, usable)[usable]
    visit = np.searchsorted(times, sample.time).clip(max=len(times) - 1)
    rows = np.flatnonzero(times[visit] == sample.time)
    return rows, visit[rows]


def _ranks(subject: Integers, counted: Booleans) -> Integers:
    """(rows,) how many of its subject's earlier rows are `counted`."""
    before = counted.cumsum() - counted
    return before - before[np.searchsorted(subject, subject)]
