"""Any source to a table of the columns that a job needs, in pieces."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plhpc.data.decoding import require_file
from plhpc.data.needs import Need, check_missing_keys
from plhpc.data.readers.delimited import read_delimited
from plhpc.data.readers.frames import read_frame, read_parquet
from plhpc.data.readers.packages import READSTAT, read_r, read_statistical
from plhpc.data.readers.table import Table
from plhpc.data.readers.wide import lengthen, stored_needs
from plhpc.data.readers.workbooks import read_workbook
from plhpc.data.settings import DataSettings


def open_table(source: Any, needs: Mapping[str, Need], settings: DataSettings) -> Table:
    """`source` is a path or a frame. A column that it lacks is refused at once."""
    stored = stored_needs(needs, settings.wide) if settings.wide else needs
    if isinstance(source, str | os.PathLike):
        table = _open_file(Path(source), stored, settings)
    else:
        table = read_frame(source, stored)
    check_missing_keys(settings, [*table.header, *needs], table.name)
    return lengthen(table, needs, settings.wide) if settings.wide else table


def _open_file(path: Path, needs: Mapping[str, Need], settings: DataSettings) -> Table:
    require_file(path)
    ending = path.suffix.lower()
    if ending == ".parquet":
        return read_parquet(path, needs)
    if ending in (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"):
        return read_workbook(path, needs, settings.sheet)
    if ending in READSTAT:
        return read_statistical(path, needs, settings)
    if ending in (".rds", ".rda", ".rdata"):
        return read_r(path, needs, settings)
    return read_delimited(path, needs, settings.encoding)
