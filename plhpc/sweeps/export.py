"""One data set as a file, with a job that fits it."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from plhpc.errors import InputError
from plhpc.job import Job, as_toml
from plhpc.sweeps.record import SWEEP_FILE, is_sweep
from plhpc.sweeps.simulation import draw, options_of, reading_of
from plhpc.sweeps.spec import Sweep, error_context, read_sweep
from plhpc.sweeps.validation import validate

# The usual guard, a leading apostrophe, would turn a level such as "+" into another level.
_RUNS_IN_SPREADSHEET = re.compile(r"\s*[=+\-@].*[A-Za-z(]", re.DOTALL)


@dataclass(frozen=True)
class Export:
    frame: pd.DataFrame
    job: Job
    """The job that fits the frame. It names no data yet."""


def find_sweep(path: Path) -> Sweep | None:
    """The sweep in a file or a run directory, or None for any other directory."""
    if not path.is_dir():
        return read_sweep(path)
    return read_sweep(path / SWEEP_FILE) if is_sweep(path) else None


def export_replicate(sweep: Sweep, scenario: int, replicate: int) -> Export:
    """The data that the sweep fits there, and a job with the same partitions and resamples."""
    if scenario > len(sweep.scenarios):
        raise InputError(
            f"{sweep.source} has no scenario {scenario:,}. The last is {len(sweep.scenarios):,}."
        )
    validate(sweep)
    chosen = sweep.scenarios[scenario - 1]
    process, method = chosen.process, chosen.method
    with error_context(f"Replicate {replicate:,} cannot be simulated"):
        frame = draw(process, replicate).frame()
    options = options_of(process, replicate, method.fit)
    return Export(
        frame, Job(None, reading_of(process.population), method.model, options, method.tests)
    )


def as_csv(frame: pd.DataFrame) -> str:
    """Write the rows at full precision, with whole numbers written whole."""
    texts = [frame[name].dropna().unique() for name in frame if frame[name].dtype.kind not in "fiu"]
    for text in (str(text) for group in (frame.columns, *texts) for text in group):
        if _RUNS_IN_SPREADSHEET.match(text):
            raise InputError(
                f'A spreadsheet would run "{text:.60}" as a formula. Rename it, or write a '
                ".parquet file."
            )
    numbers = frame.select_dtypes(float)
    whole = ((numbers == np.rint(numbers)) & (numbers.abs() < 2**53) | numbers.isna()).all()
    typed = frame.astype(dict.fromkeys(numbers.columns[whole], "Int64"))
    return typed.to_csv(index=False, lineterminator="\n")


def check_destinations(data: Path | None, job: Path | None) -> None:
    """Raise InputError unless both files can be made without losing anything."""
    if data is None:
        if job is not None:
            raise InputError("A job names its data file, so give --out too.")
        return
    if data.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{data} should end in .csv or .parquet.")
    if job is not None and job.resolve() == data.resolve():
        raise InputError("The data and the job need different files.")
    for path in filter(None, (data, job)):
        if os.path.lexists(path):
            raise InputError(f"{path} exists already. Choose another name, or delete it.")
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent}.")


def write_export(export: Export, data: Path, job: Path | None) -> None:
    is_csv = data.suffix.lower() == ".csv"
    content = as_csv(export.frame).encode() if is_csv else export.frame.to_parquet(index=False)
    data.write_bytes(content)
    if job is not None:
        relative = Path(os.path.relpath(data.resolve(), job.resolve().parent)).as_posix()
        text = tomli_w.dumps({"data": relative}) + as_toml(replace(export.job, data=None))
        job.write_text(text, encoding="utf-8")
