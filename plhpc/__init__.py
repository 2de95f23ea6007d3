"""Joint mixed models for many longitudinal outcomes, fitted by pairs and partitions.

    import plhpc

    model = plhpc.Mixed({"edema": "ordinal", "albumin": "gaussian"}, fixed="arm * year")
    result = plhpc.fit(model, visits, subject="id")  # a data frame or a file, a row a visit
    print(result)
    result.differences("arm", at={"year": [2, 4]}, adjust="holm")

Models:      Mixed, and for one outcome PoissonPairs, Maop and Bahadur
Fitting:     fit, or run for a job file; load opens a stored run
Results:     Result, with estimates, means, differences, anova, wald and predict
Several:     ratio_test, score_test, compare, and pool for imputed data
Simulation:  sweep, for power and sample size too; load_sweep and simulate

Each has its own help, as in help(plhpc.fit). Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plhpc.api import fit as fit
    from plhpc.api import graph as graph
    from plhpc.api import load as load
    from plhpc.api import run as run
    from plhpc.errors import FitError as FitError
    from plhpc.errors import InputError as InputError
    from plhpc.errors import PlhpcError as PlhpcError
    from plhpc.errors import PlhpcWarning as PlhpcWarning
    from plhpc.fitting.score_test import score_test as score_test
    from plhpc.models.bahadur.spec import Bahadur as Bahadur
    from plhpc.models.maop.spec import Maop as Maop
    from plhpc.models.mixed.spec import Mixed as Mixed
    from plhpc.models.poisson_pairs.spec import PoissonPairs as PoissonPairs
    from plhpc.result import Result as Result
    from plhpc.result.comparison import compare as compare
    from plhpc.result.imputations import pool as pool
    from plhpc.result.nested.ratio_test import ratio_test as ratio_test
    from plhpc.sweeps.api import load_sweep as load_sweep
    from plhpc.sweeps.api import simulate as simulate
    from plhpc.sweeps.api import sweep as sweep
    from plhpc.sweeps.result import SweepResult as SweepResult
    from plhpc.tables import Table as Table

# Each is imported on first use, so that the command line and every worker start quickly.
_HOMES = {
    "fit": "api",
    "run": "api",
    "graph": "api",
    "load": "api",
    "compare": "result.comparison",
    "ratio_test": "result.nested.ratio_test",
    "score_test": "fitting.score_test",
    "pool": "result.imputations",
    "sweep": "sweeps.api",
    "load_sweep": "sweeps.api",
    "simulate": "sweeps.api",
    "Mixed": "models",
    "PoissonPairs": "models",
    "Maop": "models",
    "Bahadur": "models",
    "Result": "result",
    "SweepResult": "sweeps.result",
    "Table": "tables",
    "PlhpcError": "errors",
    "InputError": "errors",
    "FitError": "errors",
    "PlhpcWarning": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
