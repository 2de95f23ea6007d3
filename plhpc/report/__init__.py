"""What a run leaves for people: its CSV files and its report."""

from plhpc.report.outputs import write_run, write_subfits

__all__ = ["write_run", "write_subfits"]
