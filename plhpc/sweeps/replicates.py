"""A sweep's replicates on disk: a Parquet file for each batch, and in the end one for all.

Each has a row for each scenario and replicate, and checksums. What is damaged counts as not done.
"""

import logging
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, fields
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from plhpc.design import Booleans, Floats, Integers
from plhpc.store.files import make_folder, replacing

_GATHERED, _BATCHES = "replicates.parquet", "batches"
_SCHEMA = pa.schema(
    {
        "scenario": pa.string(),
        "replicate": pa.int64(),
        "estimates": pa.large_list(pa.float64()),
        "std_errors": pa.large_list(pa.float64()),
        "df": pa.large_list(pa.float64()),
        "p_values": pa.large_list(pa.float64()),
        "failure": pa.string(),
        "failed_resamples": pa.int64(),
        "seconds": pa.float64(),
    }
)


@dataclass(frozen=True)
class Replicate:
    """One fit of P parameters, with T joint tests. After a failure its numbers are NaN."""

    number: int
    estimates: Floats
    std_errors: Floats
    """(P,) NaN on the boundary."""
    df: Floats
    """(P,) of each standard error."""
    p_values: Floats
    """(T,)"""
    failure: str
    """Its cause, or empty."""
    failed_resamples: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Replicates:
    """R replicates of one scenario: the fields of `Replicate`, each with R rows."""

    numbers: Integers
    estimates: Floats
    std_errors: Floats
    df: Floats
    p_values: Floats
    failures: NDArray[np.object_]
    failed_resamples: Integers
    seconds: Floats

    @classmethod
    def of(cls, rows: Sequence[Replicate]) -> "Replicates":
        columns = zip(*map(astuple, rows), strict=True)
        return cls(*(np.array(c, dtype=object if isinstance(c[0], str) else None) for c in columns))

    @property
    def columns(self) -> list[NDArray[Any]]:
        return [getattr(self, field.name) for field in fields(self)]

    @property
    def converged(self) -> Booleans:
        return self.failures == ""

    def take(self, rows: Integers | Booleans) -> "Replicates":
        return Replicates(*(column[rows] for column in self.columns))

    def up_to(self, last: int) -> "Replicates":
        return self.take(self.numbers <= last)


Fits: TypeAlias = Mapping[str, Replicates]
"""By the key of their scenario."""


def merge(parts: Iterable[Fits]) -> Fits:
    """Each scenario's replicates in order. One that was fitted twice is kept once."""
    found = defaultdict(list)
    for key, replicates in (item for part in parts for item in part.items()):
        found[key].append(replicates.columns)
    merged = {}
    for key in sorted(found):
        whole = Replicates(*map(np.concatenate, zip(*found[key], strict=True)))
        merged[key] = whole.take(np.unique(whole.numbers, return_index=True)[1])
    return merged


def batch_folder(directory: Path) -> Path:
    return make_folder(directory / _BATCHES)


def has_batch(path: Path) -> bool:
    return path.exists() and bool(_read(path))


def write_batch(path: Path, fits: Fits) -> None:
    """Write one file, which outlasts a power cut once it has its name."""
    tables = [
        pa.Table.from_arrays([[key] * len(r.numbers), *map(_array, r.columns)], schema=_SCHEMA)
        for key, r in fits.items()
    ]
    with replacing(path) as temporary, temporary.open("wb") as file:
        pq.write_table(pa.concat_tables(tables), file, write_page_checksum=True)
        file.flush()
        os.fsync(file.fileno())


def read_fits(directory: Path) -> Fits:
    """Every finished replicate."""
    return _read_all(directory, _batch_files(directory))


def gather(directory: Path) -> Fits:
    """Every finished replicate, once the batches have been moved into one file."""
    batches = _batch_files(directory)
    fits = _read_all(directory, batches)
    if batches and fits:
        write_batch(directory / _GATHERED, fits)
    for path in batches:
        path.unlink(missing_ok=True)
    with suppress(OSError):
        (directory / _BATCHES).rmdir()
    return fits


def _batch_files(directory: Path) -> list[Path]:
    return sorted((directory / _BATCHES).glob("[!.]*"))


def _read_all(directory: Path, batches: Sequence[Path]) -> Fits:
    # The batches come first, since a driver removes one only when the gathered file holds it.
    return merge(map(_read, [*batches, directory / _GATHERED]))


def _read(path: Path) -> Fits:
    try:
        content = pa.BufferReader(path.read_bytes())
    except FileNotFoundError:
        return {}
    try:
        file = pq.ParquetFile(content, page_checksum_verification=True)
        table = _with_df(file.read(use_threads=False)).select(_SCHEMA.names)
    except (pa.ArrowException, OSError, KeyError, UnicodeError):
        logging.getLogger("plhpc").info("%s is damaged, so its replicates count as not done.", path)
        return {}
    keys = table["scenario"].to_numpy()
    ends = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1), len(keys)]
    return {
        keys[start]: Replicates(*map(_numpy, table.slice(start, end - start).columns[1:]))
        for start, end in pairwise(ends)
    }


def _with_df(table: pa.Table) -> pa.Table:
    """Replicates of format 1 were referred to the normal distribution."""
    if "df" in table.column_names:
        return table
    errors = table["std_errors"].combine_chunks()
    df = pa.LargeListArray.from_arrays(errors.offsets, np.full(len(errors.values), np.inf))
    return table.append_column("df", df)


def _array(column: NDArray[Any]) -> pa.Array:
    if column.ndim == 1:
        return pa.array(column)
    offsets = column.shape[1] * np.arange(len(column) + 1)
    return pa.LargeListArray.from_arrays(offsets, column.ravel())


def _numpy(column: pa.ChunkedArray) -> NDArray[Any]:
    if not pa.types.is_large_list(column.type):
        return column.to_numpy()
    flat = column.combine_chunks().flatten().to_numpy(zero_copy_only=False)
    return flat.reshape(len(column), len(flat) // len(column))
