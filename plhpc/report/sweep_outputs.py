"""What a sweep leaves for people: its CSV files, its report, and its summary as text."""

from collections.abc import Sequence
from pathlib import Path

from plhpc.report import sweep_tables
from plhpc.report.outputs import write_text
from plhpc.report.sweep_measures import Performance, count_coverages
from plhpc.report.sweep_report import sweep_report
from plhpc.tables import spreadsheet
from plhpc.tables.terminal import labelled_lines

_MOST_ROWS_PRINTED = 60


def write_sweep(scenarios: Sequence[Performance], directory: Path) -> None:
    tables = {
        "performance.csv": sweep_tables.performance_columns(scenarios),
        "failures.csv": sweep_tables.failure_columns(scenarios),
    }
    for name, columns in tables.items():
        write_text(directory / name, spreadsheet.render(columns))
    write_text(directory / "report.html", sweep_report(scenarios, directory.resolve().name))


def sweep_summary(scenarios: Sequence[Performance], width: int) -> str:
    """A line for each scenario, and the measures too if they are few."""
    parts = [labelled_lines(sweep_tables.facts(scenarios), width)]
    shown = scenarios[:_MOST_ROWS_PRINTED]
    parts.append(sweep_tables.overview(shown, count_coverages(scenarios)).to_text(width=width))
    if len(shown) < len(scenarios):
        parts.append(f"And {len(scenarios) - len(shown):,} more scenarios.")
    if sum(len(scenario.cell.names) for scenario in scenarios) <= _MOST_ROWS_PRINTED:
        parts.append(sweep_tables.performance_table(scenarios).to_text(width=width))
    return "\n\n".join(part.rstrip() for part in parts)
