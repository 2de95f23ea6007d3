"""Dates that are read without error, but perhaps not as they were meant."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.design import Floats, Integers
from plhpc.tables.display import counted

_EPOCH = datetime.date(1970, 1, 1)
_EARLIEST, _LATEST = 1800_00_00, 2200_00_00
_NO_DATE = (0, -1, -9, -99, -999, 9999, 7777_77_77, 8888_88_88, 9999_12_31, 9999_99_99)
"""What registries write among yyyymmdd numbers for a date that is unknown or has not come."""


@dataclass
class DateCheck:
    """Watches one column's values, a piece at a time."""

    column: DataColumn
    _yyyymmdd: bool | None = None
    """Whether the values so far are like 20210325, or None before the first."""
    _future: int = 0
    _example: str = ""

    def add(self, values: Floats, rows: Integers) -> None:
        if self.column.kind == "number" and self._yyyymmdd is not False:
            highest = float(np.fmax.reduce(values))
            if highest < _EARLIEST and highest not in _NO_DATE:  # which settles most columns
                self._yyyymmdd = False
            elif len(given := values[~np.isnan(values) & ~np.isin(values, _NO_DATE)]):
                self._yyyymmdd = _are_yyyymmdd(given)
        elif self.column.kind == "date" and "%y" in self.column.notation:
            future = np.flatnonzero(values > (datetime.date.today() - _EPOCH).days + 1)
            if len(future) and not self._future:
                self._example = f"{self.column.show(values[future[0]])} in row {rows[future[0]]}"
            self._future += len(future)

    def warnings(self) -> Iterator[str]:
        if self._yyyymmdd:
            yield (
                f'The values of "{self.column.name}" look like dates written as yyyymmdd, but '
                'they are read as plain numbers. If they are dates, give date_format = "%Y%m%d".'
            )
        if self._future:
            yield (
                f'"{self.column.name}" has {counted(self._future, "date")} in the future, such as '
                f"{self._example}. A two-digit year below 69 is read as 20xx. If these are births "
                "or other past dates, write the years with four digits."
            )


def _are_yyyymmdd(values: Floats) -> bool:
    if values.min() < _EARLIEST or values.max() > _LATEST:
        return False
    month, day = values // 100 % 100, values % 100
    unknown = (0, 99)  # for the day, or for both the month and the day
    fits = np.isin(month, range(1, 13)) & np.isin(day, [*range(1, 32), *unknown])
    return bool((fits | (np.isin(month, unknown) & (day == month) & fits.any())).all())
