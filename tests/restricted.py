"""Data sets that may not be redistributed."""

import os
from pathlib import Path

import pytest


def restricted(name):
    """The file in the folder that PLHPC_TEST_DATA names. Without one, the test is skipped."""
    if not (folder := os.environ.get("PLHPC_TEST_DATA")):
        pytest.skip(f"set PLHPC_TEST_DATA to a folder that holds {name}")
    return Path(folder, name)
