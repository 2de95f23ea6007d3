"""The `plhpc` command, and the one place where errors become exit statuses."""

import atexit
import gc
from typing import Any

import click

from plhpc.cli import cluster_commands, fit_commands, init_command, result_commands, sweep_commands
from plhpc.cli.options import DRY_RUN
from plhpc.cli.streams import narrating, note
from plhpc.errors import InputError, PlhpcError

BAD_INPUT, FAILED, INTERRUPTED = 2, 3, 130


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # In the order of use, not of the alphabet.

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with narrating():
                return super().invoke(ctx)
        except PlhpcError as error:
            note(f"Error: {error}")
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        except KeyboardInterrupt:
            resume = " Finished work is kept: run the same command again to resume."
            note("Interrupted." + ("" if ctx.meta.get(DRY_RUN) else resume))
            ctx.exit(INTERRUPTED)
        except MemoryError:
            note("Error: out of memory. Use more partitions, or a machine with more memory.")
            ctx.exit(FAILED)
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            note(f"Error: {where}{error.strerror or error}.")
            ctx.exit(FAILED)


@click.group(
    cls=_Group,
    commands=[
        *init_command.COMMANDS,
        *fit_commands.COMMANDS,
        *sweep_commands.COMMANDS,
        *result_commands.COMMANDS,
        *cluster_commands.COMMANDS,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done, 2 bad input, 3 the fit failed or is incomplete, 130 interrupted.",
)
@click.version_option(package_name="plhpc", message="plhpc %(version)s")
def main() -> None:
    """Fit large longitudinal models by pairs and partitions."""
    # Imports make a million objects that live to the end. Searching them for garbage, then and
    # again on exit, is a fifth of a small fit's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
