"""Tables that carry their own types: pandas and Arrow frames, and Parquet files."""

import datetime
from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plhpc.data.notes import Note
from plhpc.data.readers.table import PIECE_ROWS, Piece, SourceTable, find_columns
from plhpc.data.text import label
from plhpc.errors import InputError

FRAME = "the data frame"


def read_frame(frame: Any, wanted: Collection[str], source: str = FRAME) -> SourceTable:
    """A pandas frame, a dict of columns, or any frame that speaks Arrow, as polars does."""
    if isinstance(frame, Mapping):
        try:
            one_row = not any(map(pd.api.types.is_list_like, frame.values()))
            frame = pd.DataFrame([frame] if one_row else frame)
        except (ValueError, TypeError) as error:
            raise InputError(f"The columns given do not form a table: {error}.") from None
    if isinstance(frame, pd.DataFrame):
        indexed = [n for n in frame.index.names if n is not None and n not in frame.columns]
        frame = frame.reset_index(indexed) if indexed else frame
        labels = frame.columns.tolist()
        header = [str(name) for name in labels]
        positions, notes = find_columns(wanted, header, source)
        series = {name: frame[labels[k]] for name, k in positions.items()}
        cells = {name: _readable(_from_pandas(s), name, source) for name, s in series.items()}
        return in_memory(source, header, cells, len(frame), notes)
    try:
        table = pa.table(frame) if hasattr(frame, "__arrow_c_stream__") else None
    except (pa.ArrowException, TypeError):
        table = None
    if table is None:
        raise InputError(
            f"The data should be a path, or a pandas or polars frame, not a {type(frame).__name__}."
        )
    positions, notes = find_columns(wanted, table.column_names, source)
    cells = {n: _readable(table.column(k), n, source, False) for n, k in positions.items()}
    return in_memory(source, table.column_names, cells, table.num_rows, notes)


def read_parquet(path: Path, wanted: Collection[str]) -> SourceTable:
    from pyarrow import parquet

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path.name} cannot be read as Parquet: {error}")

    try:
        schema = parquet.read_schema(path)
        from_pandas = schema.pandas_metadata is not None
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from None
    positions, notes = find_columns(wanted, schema.names, path.name)
    stored = {name: schema.names[k] for name, k in positions.items()}

    def pieces() -> Iterator[Piece]:
        first = 1
        try:
            with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
                columns = sorted(set(stored.values()))
                for batch in file.iter_batches(PIECE_ROWS, columns=columns, use_threads=False):
                    batch.validate(full=True)
                    cells = {
                        name: _readable(batch.column(own), name, path.name, from_pandas)
                        for name, own in stored.items()
                    }
                    if len(batch):
                        yield Piece(np.arange(first, first + len(batch)), cells)
                    first += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    return SourceTable(path.name, schema.names, stored.keys(), pieces, notes, typed=True)


def in_memory(
    source: str,
    header: Sequence[str],
    cells: Mapping[str, pa.Array],
    rows: int,
    notes: Sequence[Note],
    first: int = 1,
) -> SourceTable:
    """`first` is the number of the first row. Only a worksheet has a header row above it."""

    def pieces() -> Iterator[Piece]:
        for start in range(0, rows, PIECE_ROWS):
            stop = min(start + PIECE_ROWS, rows)
            part = {name: column.slice(start, stop - start) for name, column in cells.items()}
            yield Piece(np.arange(first + start, first + stop), part)

    return SourceTable(source, header, cells.keys(), pieces, notes, typed=first == 1)


def from_objects(values: Sequence[Any]) -> pa.Array:
    """Cells of any types: numbers if all are, and otherwise text, which is read as in a CSV."""
    present = [value for value in values if value is not None]
    if all(isinstance(value, float | bool) for value in present):
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


def _text(value: Any) -> str:
    if isinstance(value, Real) and not isinstance(value, Integral):
        return label(float(value))
    if isinstance(value, datetime.date):
        return value.isoformat()
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.encode(errors="replace").decode()


def _from_pandas(series: "pd.Series[Any]") -> pa.Array:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub":
        values = series.to_numpy()
        return pa.array(values.astype(np.float64) if values.itemsize not in (4, 8) else values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = pa.array([_text(value) for value in series.cat.categories], pa.string())
        codes = series.cat.codes.to_numpy()
        return pa.DictionaryArray.from_arrays(
            codes, labels, mask=codes < 0, ordered=bool(series.cat.ordered)
        )
    try:
        if series.dtype != object or pd.api.types.infer_dtype(series) == "string":
            return pa.array(series, from_pandas=True)
    except (pa.ArrowException, UnicodeError, TypeError):
        pass
    return from_objects(series.astype(object).where(series.notna(), None).tolist())


def _readable(cells: Any, name: str, source: str, trust_categories: bool = True) -> pa.Array:
    """One array of a type that the rest understands.

    Unordered categories outside pandas are listed as they first occur, which means nothing.
    """
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    try:
        if pa.types.is_dictionary(cells.type):
            labels = cells.dictionary.cast(pa.string())
            if cells.type.ordered or trust_categories:
                ordered = cells.type.ordered
                return pa.DictionaryArray.from_arrays(cells.indices, labels, ordered=ordered)
            return labels.take(cells.indices)
        if pa.types.is_decimal(cells.type) and cells.type.scale > 0:
            return cells.cast(pa.string()).cast(pa.float64())
        if pa.types.is_primitive(cells.type) and not pa.types.is_time(cells.type):
            return cells
        return cells.cast(pa.string())
    except pa.ArrowException:
        raise InputError(
            f'{source}: "{name}" holds {cells.type}, and not numbers, text or dates.'
        ) from None
