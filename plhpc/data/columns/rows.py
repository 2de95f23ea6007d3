"""Rows of numbers that remember where in the source they came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from plhpc.design import Booleans, Floats, Integers

ADDED = 0
"""The number of a row that is in no file, and stands for a subject who has no visit."""


@dataclass(frozen=True)
class Rows:
    source: str
    number: Integers
    """(rows,) each row's number in the source, for messages."""
    subject: Integers
    """(rows,)"""
    values: Mapping[str, Floats]
    """(rows,) by column. NaN is missing, and text is a position in its column's labels."""

    def __len__(self) -> int:
        return len(self.number)

    def present(self, columns: Iterable[str]) -> Booleans:
        """(rows,) where none of these columns is missing."""
        missing = np.zeros(len(self), dtype=bool)
        for name in columns:
            missing |= np.isnan(self.values[name])
        return ~missing

    def select(self, keep: Booleans, columns: Iterable[str] | None = None) -> "Rows":
        if keep.all():
            return self
        names = self.values if columns is None else columns
        values = {name: self.values[name][keep] for name in names}
        return Rows(self.source, self.number[keep], self.subject[keep], values)

    def first(self, among: Booleans) -> int:
        """The position of the marked row that comes first in the source."""
        marked = np.flatnonzero(among)
        return int(marked[self.number[marked].argmin()])

    def place(self, position: int) -> str:
        return f"{self.source}, row {self.number[position]}"
