"""The options that several commands share."""

from pathlib import Path

import click

DRY_RUN = "plhpc.dry_run"
"""The key under which `Context.meta` tells the group of commands that nothing is being run."""
PATH = click.Path(path_type=Path, readable=False)  # The package explains what is wrong with one.

out_option = click.option(
    "--out",
    type=PATH,
    metavar="DIR",
    help="The run directory; by default runs/ and the file's name. An unfinished run resumes.",
)
cluster_option = click.option(
    "--cluster",
    metavar="CONFIG.toml|local",
    help="Where the work runs; by default this machine. It never changes the answer.",
)
dry_run_option = click.option(
    "--dry-run",
    is_flag=True,
    callback=lambda context, _, given: context.meta.setdefault(DRY_RUN, given),
    help="Check the input and print the plan, but run nothing.",
)
format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "latex", "html", "csv"]),
    help="How to print the table; text by default.",
)
