"""The files of a run directory that are meant for people. Each appears whole or not at all."""

import re
from collections.abc import Sequence
from pathlib import Path

from plhpc.report.fit_report import fit_report
from plhpc.result import Result, estimates, record_of, requested_of, subfits
from plhpc.store.files import write_bytes
from plhpc.store.record import is_covariance_formed
from plhpc.store.spec import FitSpec, Receipt
from plhpc.tables import spreadsheet

_REQUESTED = re.compile(r"(means|differences|anova)(_\d+)?")


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_subfits(spec: FitSpec, receipts: Sequence[Receipt], directory: Path) -> None:
    """subfits.csv, which a failed fit has too."""
    write_text(directory / "subfits.csv", spreadsheet.render(subfits.columns(spec, receipts)))


def write_run(result: Result, directory: Path, folds: int | None = None) -> None:
    """The CSV files and the report of a finished fit."""
    record = record_of(result)
    columns = estimates.columns(record)
    write_text(directory / "estimates.csv", spreadsheet.render(columns))
    write_subfits(record.spec, record.receipts, directory)
    if record.spec.tests:
        write_text(directory / "tests.csv", result.tests().to_csv())
    else:  # An earlier job in this directory may have had some.
        (directory / "tests.csv").unlink(missing_ok=True)
    for stale in directory.glob("*.csv"):
        if _REQUESTED.fullmatch(stale.stem) and stale.stem not in requested_of(result):
            stale.unlink()
    for name, table in requested_of(result).items():
        write_text(directory / f"{name}.csv", table.to_csv())
    if is_covariance_formed(record.spec):
        names = columns["parameter"]
        rows = ([name, *row.tolist()] for name, row in zip(names, record.covariance(), strict=True))
        text = spreadsheet.render_rows([["parameter", *names]]) + spreadsheet.render_rows(rows)
        write_text(directory / "covariance.csv", text)
    write_text(directory / "report.html", fit_report(result, folds))
