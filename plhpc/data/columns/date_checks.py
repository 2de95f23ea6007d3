"""Dates that are read without error, but perhaps not as they were meant."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.design import Floats, Integers
from plhpc.tables.display import counted

_EPOCH = datetime.date(1970, 1, 1)


@dataclass
class DateCheck:
    """Watches one column's values, a piece at a time."""

    column: DataColumn
    _yyyymmdd: bool | None = None
    """Whether every value so far is like 20210325, or None before the first."""
    _future: int = 0
    _example: str = ""

    def add(self, values: Floats, rows: Integers) -> None:
        if self.column.kind == "number" and self._yyyymmdd is not False:
            if len(given := values[~np.isnan(values)]):
                self._yyyymmdd = _are_yyyymmdd(given)
        elif self.column.kind == "date" and "%y" in self.column.notation:
            future = np.flatnonzero(values > (datetime.date.today() - _EPOCH).days + 1)
            if len(future) and not self._future:
                self._example = f"{self.column.show(values[future[0]])} in row {rows[future[0]]}"
            self._future += len(future)

    def warnings(self) -> Iterator[str]:
        if self._yyyymmdd:
            yield (
                f'Every value of "{self.column.name}" looks like a date written as yyyymmdd, but '
                'they are read as plain numbers. If they are dates, give date_format = "%Y%m%d".'
            )
        if self._future:
            yield (
                f'"{self.column.name}" has {counted(self._future, "date")} in the future, such as '
                f"{self._example}. A two-digit year below 69 is read as 20xx. If these are births "
                "or other past dates, write the years with four digits."
            )


def _are_yyyymmdd(values: Floats) -> bool:
    if values.min() < 1800_00_00 or values.max() > 2200_00_00:
        return False
    month, day = values // 100 % 100, values % 100
    return bool((np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))).all())
