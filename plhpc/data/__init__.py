"""Files to tables, tables to design arrays, subjects to partitions.

`readers` yields pieces of a source, `staging` sorts them into buckets of whole subjects,
`designing` and `outcomes` turn those into samples, and `partitions` deals the subjects out.
`prepared` runs these steps in turn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from plhpc.data.settings import DataSettings

if TYPE_CHECKING:
    from plhpc.data.prediction import build_matrices
    from plhpc.data.prepared import Prepared, prepare
    from plhpc.data.simulated import prepare_covariates, read_columns, split_sample, with_outcomes

__all__ = [
    "DataSettings",
    "Prepared",
    "build_matrices",
    "prepare",
    "prepare_covariates",
    "read_columns",
    "split_sample",
    "with_outcomes",
]
_HOMES = {
    "build_matrices": "prediction",
    "Prepared": "prepared",
    "prepare": "prepared",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that reading a job does not load pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'simulated')}"), name)
