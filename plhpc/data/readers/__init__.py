"""Any source to a table of the columns that a job needs, in pieces."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.options import DataOptions
from plhpc.data.readers.delimited import read_delimited
from plhpc.data.readers.frames import read_frame, read_parquet
from plhpc.data.readers.packages import READSTAT, read_r, read_statistical
from plhpc.data.readers.table import SourceTable
from plhpc.data.readers.wide import lengthen, stored_needs
from plhpc.data.readers.workbooks import read_workbook
from plhpc.data.required_columns import check_missing_keys
from plhpc.data.text_files import require_file


def open_table(
    source: Any, usages: Mapping[str, ColumnUsage], settings: DataOptions
) -> SourceTable:
    """`source` is a path or a frame. A column that it lacks is refused at once."""
    stored = stored_needs(usages, settings.wide) if settings.wide else usages
    if isinstance(source, str | os.PathLike):
        table = _open_file(Path(source), stored, settings)
    else:
        table = read_frame(source, stored)
    check_missing_keys(settings, [*table.header, *usages], table.name)
    return lengthen(table, usages, settings.wide) if settings.wide else table


def _open_file(path: Path, usages: Mapping[str, ColumnUsage], settings: DataOptions) -> SourceTable:
    require_file(path)
    ending = path.suffix.lower()
    if ending == ".parquet":
        return read_parquet(path, usages)
    if ending in (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"):
        return read_workbook(path, usages, settings.sheet)
    if ending in READSTAT:
        return read_statistical(path, usages, settings)
    if ending in (".rds", ".rda", ".rdata"):
        return read_r(path, usages, settings)
    return read_delimited(path, usages, settings.encoding)
