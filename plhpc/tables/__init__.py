"""One table object, and the formats that it is written in."""

from plhpc.tables.display import Column, Display
from plhpc.tables.table import Table

__all__ = ["Column", "Display", "Table"]
