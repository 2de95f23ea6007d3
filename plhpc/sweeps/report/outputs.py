"""What a sweep leaves for people: its CSV files, its report, and its summary as text."""

from collections.abc import Sequence
from pathlib import Path

from plhpc.report.outputs import write_text
from plhpc.sweeps.performance import Performance, count_coverages
from plhpc.sweeps.report import tables
from plhpc.sweeps.report.page import sweep_report
from plhpc.sweeps.report.sample_size import curve_table, sample_size_table
from plhpc.sweeps.sample_size.answers import answers
from plhpc.tables import spreadsheet
from plhpc.tables.terminal import labelled_lines

_MOST_ROWS_PRINTED = 60


def write_sweep(scenarios: Sequence[Performance], directory: Path) -> None:
    files = {
        "performance.csv": tables.performance_columns(scenarios),
        "failures.csv": tables.failure_columns(scenarios),
    }
    for name, columns in files.items():
        write_text(directory / name, spreadsheet.render(columns))
    if found := answers(scenarios):
        write_text(directory / "sample_size.csv", sample_size_table(found).to_csv())
    else:  # An earlier sweep in this directory may have asked for one.
        (directory / "sample_size.csv").unlink(missing_ok=True)
    write_text(directory / "report.html", sweep_report(scenarios, directory.resolve().name))


def sweep_summary(scenarios: Sequence[Performance], width: int) -> str:
    """Any sample size and its curve; or a line for each scenario, and the measures if few."""
    parts = [labelled_lines(tables.facts(scenarios), width)]
    if found := answers(scenarios):
        leading = (table(found).to_text(width=width) for table in (sample_size_table, curve_table))
        return "\n\n".join(part.rstrip() for part in (*leading, *parts))
    shown = scenarios[:_MOST_ROWS_PRINTED]
    parts.append(tables.overview(shown, count_coverages(scenarios)).to_text(width=width))
    if len(shown) < len(scenarios):
        parts.append(f"And {len(scenarios) - len(shown):,} more scenarios.")
    if sum(len(scenario.cell.names) for scenario in scenarios) <= _MOST_ROWS_PRINTED:
        parts.append(tables.performance_table(scenarios).to_text(width=width))
    return "\n\n".join(part.rstrip() for part in parts)
