"""pyproject.toml against what the package imports."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = {each.name: each for each in map(Requirement, PROJECT["dependencies"])}
OPTIONAL = {Requirement(r).name for each in PROJECT["optional-dependencies"].values() for r in each}
NEEDED_BY_DASK = {"cryptography"}  # to make a run's TLS key


@pytest.fixture(scope="module")
def imported():
    modules = set()
    for path in (ROOT / "plhpc").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    roots = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - {"plhpc"}
    owners = packages_distributions()
    return {canonicalize_name(owners.get(root, [root])[0]) for root in roots}


def test_what_is_imported_is_declared(imported):
    assert imported - REQUIRED.keys() - OPTIONAL == set()


def test_what_is_required_is_imported(imported):
    assert REQUIRED.keys() - imported == NEEDED_BY_DASK


@pytest.mark.parametrize(
    "name", ["dask", "dask-jobqueue", "distributed", "llvmlite", "numba", "zarr"]
)
def test_a_library_whose_internals_are_used_has_an_upper_bound(name):
    assert "<" in {clause.operator for clause in REQUIRED[name].specifier}
