"""The versions of the software that makes a run, which are stored with it."""

import platform
from functools import cache
from importlib.metadata import version


@cache
def versions() -> dict[str, str]:
    libraries = ("plhpc", "numpy", "scipy", "numba", "pandas", "formulaic", "dask", "zarr")
    return {name: version(name) for name in libraries} | {"python": platform.python_version()}
