"""The kernel cache, on a tiny kernel in processes of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import plhpc
from plhpc.models.compiled import width
from plhpc.models.compiled.cache import inlinable_sources

KERNEL = """
import logging
from plhpc.models.compiled.cache import kernel
from step import step

logging.basicConfig(level=logging.INFO)

@kernel("float64(float64)", "a test")
def outer(x):
    return step(x)

print(outer(1.0), "compiled" if outer.stats.cache_misses else "loaded")
"""
STEP = """
from plhpc.models.compiled.cache import inline

@inline
def step(x):
    return x + {}
"""


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    folder.mkdir()
    (folder / "outer.py").write_text(KERNEL)
    (folder / "step.py").write_text(STEP.format(1))
    return folder


def outputs(source, cache, processes=1):
    command = [sys.executable, "-B", "-c", "import outer"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    started = [
        subprocess.Popen(command, cwd=source, env=environment, stdout=subprocess.PIPE, text=True)
        for _ in range(processes)
    ]
    return sorted(process.communicate(timeout=120)[0].strip() for process in started)


def test_one_of_many_processes_compiles_and_a_changed_part_is_noticed(source, tmp_path):
    assert outputs(source, tmp_path / "cache", 4) == ["2.0 compiled", *["2.0 loaded"] * 3]
    (source / "step.py").write_text(STEP.format(5))
    assert outputs(source, tmp_path / "cache") == ["6.0 compiled"]
    assert sorted(path.name for path in source.iterdir()) == ["outer.py", "step.py"]


def test_a_constant_that_is_inlined_from_another_folder_is_noticed(source, tmp_path):
    (source / "constants").mkdir()
    (source / "step.py").write_text("from constants.sizes import SIZE" + STEP.format("SIZE"))
    for size in (1, 2):
        (source / "constants" / "sizes.py").write_text(f"SIZE = {size}")
        assert outputs(source, tmp_path / "cache") == [f"{1.0 + size} compiled"]


def test_an_import_below_a_definition_is_noticed(source):
    late = "import plhpc.models.compiled.width"
    (source / "late.py").write_text(f"import os\n\n\ndef a(): ...\n\n\n{late}\n\n\ndef b(): ...\n")
    assert Path(width.__file__) in inlinable_sources(source / "late.py")


def test_a_real_kernel_depends_on_the_layout_of_the_densities_and_not_on_the_reports():
    from plhpc.models.mixed.densities import fields, logit
    from plhpc.models.mixed.families import links

    sources = inlinable_sources(Path(logit.__file__))
    assert {Path(fields.__file__), Path(links.__file__)} <= sources
    assert not any(path.is_relative_to(Path(plhpc.__file__).parent / "report") for path in sources)


def test_a_damaged_cache_is_compiled_again(source, tmp_path):
    outputs(source, tmp_path / "cache")
    damaged = [*(tmp_path / "cache").rglob("*.nb[ci]")]
    assert damaged
    for path in damaged:
        path.write_bytes(path.read_bytes()[:40])
    assert outputs(source, tmp_path / "cache") == ["2.0 compiled"]
    assert outputs(source, tmp_path / "cache") == ["2.0 loaded"]


def test_kernels_run_when_the_cache_has_no_room(source, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    (source / "outer.py").write_text(limit + KERNEL)
    assert outputs(source, tmp_path / "cache") == ["2.0 compiled"]


def test_kernels_run_where_no_cache_can_be_made(source, tmp_path):
    (tmp_path / "file").touch()
    assert outputs(source, tmp_path / "file" / "cache") == ["2.0 compiled"]
