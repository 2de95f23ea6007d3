"""Any source to a table of the columns that a job needs, in pieces."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.options import DataOptions
from plhpc.data.readers.delimited import read_delimited
from plhpc.data.readers.extras import reading
from plhpc.data.readers.frames import FRAME, read_frame, read_parquet
from plhpc.data.readers.statistical import READSTAT, read_statistical
from plhpc.data.readers.table import SourceTable
from plhpc.data.readers.wide import lengthen, stored_names
from plhpc.data.readers.workbooks import read_workbook
from plhpc.data.text_files import require_file

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_R_FILES = (".rds", ".rda", ".rdata")
WITH_SHEETS = (*_WORKBOOKS, *_R_FILES, ".xpt")
NO_ENCODING = (*_WORKBOOKS, ".parquet")


def open_table(
    source: Any, usages: Mapping[str, ColumnUsage], options: DataOptions, frame_name: str = FRAME
) -> SourceTable:
    """Open such of the columns as a path or a frame has. A wide table gets a row for each visit."""
    wanted = stored_names(usages, options.wide) if options.wide else list(usages)
    if isinstance(source, str | os.PathLike):
        table = _open_file(Path(source), wanted, options)
    else:
        table = read_frame(source, wanted, frame_name)
    return lengthen(table, usages, options.wide) if options.wide else table


def _open_file(path: Path, wanted: Collection[str], options: DataOptions) -> SourceTable:
    require_file(path)
    ending = path.suffix.lower()
    if ending == ".parquet":
        return read_parquet(path, wanted)
    if ending in _WORKBOOKS:
        return read_workbook(path, wanted, options.sheet)
    if ending in READSTAT:
        return read_statistical(path, wanted, options)
    if ending in _R_FILES:
        with reading(path, "an R file", "rdata", "r"):
            from plhpc.data.readers.r_frames import read_r

            return read_r(path, wanted, options)
    return read_delimited(path, wanted, options.encoding)
