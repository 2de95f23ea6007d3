"""Files to tables, tables to design arrays, subjects to partitions."""

from plhpc.data.settings import DataSettings

__all__ = ["DataSettings"]
