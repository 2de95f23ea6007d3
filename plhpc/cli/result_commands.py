"""The commands that read finished runs."""

from pathlib import Path

import click

from plhpc.cli.options import PATH, format_option
from plhpc.cli.streams import note, print_table, say, width
from plhpc.cli.sweep_commands import report_sweep
from plhpc.errors import InputError

# By the name that users give: the method of Result that makes it.
_TABLES = {
    "estimates": "table",
    "ratios": "ratios",
    "correlations": "correlations",
    "residual-correlations": "residual_correlations",
    "outcome-correlations": "outcome_correlations",
    "associations": "associations",
    "accuracy": "accuracy",
    "principal-components": "principal_components",
    "intraclass": "intraclass_correlations",
    "anova": "anova",
    "tests": "tests",
}


@click.command()
@click.argument("directory", metavar="DIR", type=PATH)
@click.option("--table", type=click.Choice(list(_TABLES)), help="Print this table instead.")
@click.option("--folds", type=int, metavar="K", help="Cross-validate the predictions of an event.")
@format_option
def report(directory: Path, table: str | None, folds: int | None, form: str | None) -> None:
    """Rebuild a run's report and CSV files, or print one table."""
    from plhpc.api import load
    from plhpc.report import write_run
    from plhpc.result import record_of, requested_of, summary
    from plhpc.sweeps.record import is_sweep

    if folds is not None and (is_sweep(directory) or ((table or form) and table != "accuracy")):
        raise InputError("--folds is for the report of a fit, or for --table accuracy.")
    if is_sweep(directory):
        if table:
            raise InputError(f"{directory} is a sweep, which has one table. Leave out --table.")
        report_sweep(directory, form)
        return
    result = load(directory)
    for warning in result.warnings:
        note(f"Warning: {warning}")
    if table or form:
        keys = {} if folds is None else {"folds": folds}
        print_table(getattr(result, _TABLES[table or "estimates"])(**keys), form)
        return
    write_run(result, directory, folds)
    requested = requested_of(result).values()
    say(summary.text(record_of(result), "estimates.csv", width(), requested=requested))
    note(f"\nWrote {directory / 'report.html'}.")


@click.command()
@click.argument("directories", metavar="DIR DIR...", type=PATH, nargs=-1)
@click.option("--table", type=click.Choice(["estimates", "clic"]), help="Print only this table.")
@format_option
def compare(directories: tuple[Path, ...], table: str | None, form: str | None) -> None:
    """Set runs side by side, with relative efficiency and CLIC."""
    from plhpc.api import load
    from plhpc.result.comparison import Comparison

    if len(set(directories)) < 2:
        raise InputError("compare takes two or more different run directories.")
    results = {str(directory): load(directory) for directory in directories}
    for name, result in results.items():
        for warning in result.warnings:
            note(f"Warning: {name}: {warning}")
    comparison = Comparison(results)
    print_table(getattr(comparison, table or "estimates"), form)
    if table or form == "csv":  # A CSV file holds one table.
        return
    try:
        criteria = comparison.clic
    except InputError as refusal:
        note(f"\n{refusal}")
    else:
        say("")
        print_table(criteria, form)


COMMANDS = (report, compare)
