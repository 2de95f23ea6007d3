"""The files of a run directory that are meant for people. Each appears whole or not at all."""

from collections.abc import Sequence
from pathlib import Path

from plhpc.report.fit_report import fit_report
from plhpc.result import Result, estimates, record_of, subfits
from plhpc.store.files import write_bytes
from plhpc.store.study import Receipt, Study
from plhpc.tables import spreadsheet


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_subfits(study: Study, receipts: Sequence[Receipt], directory: Path) -> None:
    """subfits.csv, which a failed fit has too."""
    write_text(directory / "subfits.csv", spreadsheet.render(subfits.columns(study, receipts)))


def write_run(result: Result, directory: Path) -> None:
    """The CSV files and the report of a finished fit."""
    record = record_of(result)
    columns = estimates.columns(record)
    write_text(directory / "estimates.csv", spreadsheet.render(columns))
    write_subfits(record.study, record.receipts, directory)
    if record.study.tests:
        write_text(directory / "tests.csv", result.tests().to_csv())
    else:  # An earlier job in this directory may have had some.
        (directory / "tests.csv").unlink(missing_ok=True)
    if record.formed is not None:
        names = columns["parameter"]
        rows = ([name, *row.tolist()] for name, row in zip(names, record.covariance(), strict=True))
        text = spreadsheet.render_rows([["parameter", *names]]) + spreadsheet.render_rows(rows)
        write_text(directory / "covariance.csv", text)
    write_text(directory / "report.html", fit_report(result))
