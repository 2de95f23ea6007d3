"""A row for each subject, visit and outcome, turned into a row for each visit.

The rows stay narrow until they have been sorted into buckets of whole subjects, so that time and
disk follow the size of the file, however many outcomes it holds.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.text import excerpt
from plhpc.design import Floats, Integers
from plhpc.errors import InputError

MEASURE, VALUE = "\0measure", "\0value"
"""The columns of narrow rows, under names that no job can give."""


@dataclass(frozen=True)
class Stack:
    measures: tuple[str, ...]
    """The job's names for the values of the `name` column that it uses."""
    time: str

    def narrow(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Put the measures of a piece end to end, which is the order of its rows."""
        parts = [values[name] for name in self.measures]
        which = np.repeat(np.arange(len(parts), dtype=np.float64), [len(part) for part in parts])
        others = {name: column for name, column in values.items() if name not in self.measures}
        return others | {MEASURE: which, VALUE: np.concatenate(parts)}

    def widen(
        self, rows: Rows, columns: Mapping[str, DataColumn], subject_id: Callable[[int], str]
    ) -> tuple[Rows, int]:
        """Return a row for each visit, and how many values merely repeated another.

        Every row must have a subject and a time. A visit takes the number of its first row.
        """
        order = np.lexsort((rows.number, rows.values[self.time], rows.subject))
        number, subject = rows.number[order], rows.subject[order]
        narrow = {name: values[order] for name, values in rows.values.items()}
        which, measured, time = narrow.pop(MEASURE), narrow.pop(VALUE), narrow[self.time]
        begins = np.append(True, (np.diff(subject) != 0) | (np.diff(time) != 0))
        visit, visits = np.cumsum(begins) - 1, int(begins.sum())

        def gather(name: str, values: Floats, among: Integers) -> tuple[Floats, int]:
            """(visits,) the one value that these rows give each visit, and the repeats."""
            among = among[~np.isnan(values[among])]
            again = np.flatnonzero(np.diff(visit[among]) == 0)
            if len(clashes := again[values[among[again]] != values[among[again + 1]]]):
                pair = among[clashes[0] : clashes[0] + 2]
                both = [f"{columns[name].show(values[k])} in row {number[k]}" for k in pair]
                raise InputError(
                    f"{rows.source}: subject {excerpt(subject_id(subject[pair[0]]))} has two "
                    f'values of "{name}" where "{self.time}" is '
                    f"{columns[self.time].show(time[pair[0]])}: {' and '.join(both)}. "
                    f"{self._remedy(name)}"
                )
            gathered = np.full(visits, np.nan)
            gathered[visit[among]] = values[among]
            return gathered, len(again)

        by_measure = np.argsort(which, kind="stable")
        groups = np.split(
            by_measure, np.searchsorted(which[by_measure], range(1, len(self.measures)))
        )
        wide, repeats = {}, 0
        for name, among in zip(self.measures, groups, strict=True):
            wide[name], again = gather(name, measured, among)
            repeats += again
        wide |= {name: gather(name, v, np.arange(len(order)))[0] for name, v in narrow.items()}
        return Rows(rows.source, number[begins], subject[begins], wide), repeats

    def _remedy(self, name: str) -> str:
        if name in self.measures:
            return (
                "Choose one with where, such as by an analysis flag. If ids restart at each site, "
                "list both columns in subject."
            )
        return "A covariate must be the same for all the outcomes of a visit."
