"""What a job means to do with one column."""

from dataclasses import dataclass

from plhpc.data.text import as_number


@dataclass(frozen=True)
class ColumnUsage:
    """How a model uses a column. With neither flag set, the column's content decides what it is."""

    numeric: bool = False
    """The job does arithmetic on it."""
    categorical: bool = False
    """The job says that it holds labels, so words may stand among numbers."""
    declared: tuple[str | float, ...] = ()
    """The levels that the job names."""
    missing: tuple[str | float, ...] = ()

    def __or__(self, other: "ColumnUsage") -> "ColumnUsage":
        return ColumnUsage(
            self.numeric or other.numeric,
            self.categorical or other.categorical,
            self.declared + other.declared,
            self.missing + other.missing,
        )

    @property
    def names_words(self) -> bool:
        return any(as_number(level) != as_number(level) for level in self.declared)
