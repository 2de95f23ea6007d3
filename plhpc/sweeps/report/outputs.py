"""What a sweep leaves for people: its CSV files, its report, and its summary as text."""

from collections.abc import Sequence
from pathlib import Path

from plhpc.report.outputs import write_text
from plhpc.sweeps.performance import Performance, count_coverages
from plhpc.sweeps.report import tables
from plhpc.sweeps.report.page import sweep_report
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
    write_text(directory / "report.html", sweep_report(scenarios, directory.resolve().name))


def sweep_summary(scenarios: Sequence[Performance], width: int) -> str:
    """A line for each scenario, and the measures too if they are few."""
    parts = [labelled_lines(tables.facts(scenarios), width)]
    shown = scenarios[:_MOST_ROWS_PRINTED]
    parts.append(tables.overview(shown, count_coverages(scenarios)).to_text(width=width))
    if len(shown) < len(scenarios):
        parts.append(f"And {len(scenarios) - len(shown):,} more scenarios.")
    if sum(len(scenario.cell.names) for scenario in scenarios) <= _MOST_ROWS_PRINTED:
        parts.append(tables.performance_table(scenarios).to_text(width=width))
    return "\n\n".join(part.rstrip() for part in parts)
