"""The command line: arguments in, messages out. Commands import what they need when they run."""

from plhpc.cli.group import main

__all__ = ["main"]
