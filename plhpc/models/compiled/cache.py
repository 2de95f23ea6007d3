"""Numba's decorators, with a cache that is safe to share between machines and versions.

Numba notices changes only in the file of the cached function itself, and keeps one index for all
processors. So each kernel gets a folder named after the processor and all the source that it can
inline, which is whatever its module imports from this package, directly or not. The folder is the
user's, so the install may be read-only.
"""

import ast
import contextlib
import functools
import gc
import hashlib
import inspect
import logging
import os
import pickle
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
import platformdirs

from plhpc.models.compiled.pipeline import Pipeline, register_part

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE = 90.0  # seconds to wait for another process's compilation before doing it again
_DEFINITION = re.compile(rb"\n\n\n(@|def |class )")
_log = logging.getLogger("plhpc")


@functools.cache
def _root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen, "plhpc") if chosen else platformdirs.user_cache_path("plhpc")
    with contextlib.suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
        if os.access(root, os.W_OK):
            return root
    return Path(_temporary_root().name)


@functools.cache
def _temporary_root() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="plhpc-")  # the cache keeps it alive until exit


@functools.cache
def _folder(source: Path) -> Path:
    machine = sys.version, numba.__version__, llvm.get_host_cpu_name(), _features(), source
    digest = hashlib.sha256(repr(machine).encode())
    for path in sorted(inlinable_sources(source)):
        digest.update(path.read_bytes())
    return _root() / f"{source.parent.name}-{digest.hexdigest()[:16]}"


def inlinable_sources(source: Path) -> set[Path]:
    """A module's file, with every file of plhpc or of its own folder that its imports reach."""
    homes = Path(__file__).parents[2], source.parent
    found, waiting = set(), [source]
    while waiting:
        if (path := waiting.pop()) not in found and any(map(path.is_relative_to, homes)):
            found.add(path)
            # A module's imports have run by the time that its kernels are defined.
            files = (getattr(sys.modules.get(name), "__file__", None) for name in _imports(path))
            waiting += [Path(file) for file in files if file]
    return found


@functools.cache
def _imports(source: Path) -> list[str]:
    """The names that a file imports as it loads. Compiled code sees only such globals."""
    names: list[str] = []
    text = source.read_bytes()
    # Every start pays for this parsing, so it stops at the definition that follows the last import.
    rest = _DEFINITION.search(text, max(text.rfind(b"import"), 0))
    nodes: list[ast.AST] = list(ast.parse(text[: rest.start()] if rest else text).body)
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.module, "plhpc has no relative imports"
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            nodes += node.orelse
        elif not isinstance(node, ast.FunctionDef | ast.expr):
            nodes += ast.iter_child_nodes(node)
    return names


def _features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        return ""


@contextlib.contextmanager
def _cached_in(folder: Path) -> Iterator[None]:
    """Numba picks a function's cache folder as it is decorated."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


@functools.cache
def _say_once(message: str) -> None:
    _log.info(message)


@contextlib.contextmanager
def _one_compiler(folder: Path, key: str, name: str) -> Iterator[None]:
    """Let one process compile while the others wait for its result.

    Making a directory is atomic even where file locks do not work. The claim only saves time, so
    a stale one is simply waited out.
    """
    done, claim = folder / f"{key}.done", folder / f"{key}.compiling"
    while not done.exists():
        try:
            claim.mkdir(parents=True)
        except FileExistsError:
            with contextlib.suppress(FileNotFoundError):
                if abs(time.time() - claim.stat().st_mtime) > _PATIENCE:
                    break
            _say_once(f"Waiting for another process to compile {name}.")
            time.sleep(0.1)
        else:
            _say_once(f"Compiling {name} for this processor. This happens once.")
            break
    try:
        yield
        done.touch()
    finally:
        with contextlib.suppress(OSError):
            claim.rmdir()


@contextlib.contextmanager
def _collecting_later() -> Iterator[None]:
    """Numba makes so many objects that looking for garbage would take a sixth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _build(function: Callable[..., Any], compiler: Callable[..., Any], name: str) -> Any:
    source = Path(inspect.getfile(function))
    folder, key = _folder(source), f"{source.stem}.{function.__name__}"

    def cached() -> Any:
        with _one_compiler(folder, key, name), _cached_in(folder), _collecting_later():
            return compiler(cache=True)(function)

    try:
        try:
            return cached()
        except (EOFError, pickle.UnpicklingError):  # cut short by a crash
            for path in folder.rglob(f"{key}-*"):
                path.unlink(missing_ok=True)
            return cached()
    except OSError as error:  # home directories have quotas
        _say_once(f"Compiling {name}, which cannot be kept in {folder}: {error.strerror}.")
        return compiler(cache=False)(function)


_OPTIONS = {"error_model": "numpy", "pipeline_class": Pipeline}


def kernel(signature: Any, name: str) -> Callable[[Function], Function]:
    """Compile, or load, a function that Python calls. This happens as its module is imported."""
    options = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    compiler = functools.partial(numba.njit, signature, **options)
    return lambda function: _build(function, compiler, name)


def callback(signature: Any, name: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile, or load, a function that kernels call through its `address`."""
    compiler = functools.partial(numba.cfunc, signature, **_OPTIONS)
    return lambda function: _build(function, compiler, name)


def part(function: Function) -> Function:
    """A step of a kernel, which takes all its arguments by position.

    It cannot allocate, and so pays for no reference counting.
    """
    register_part(function, allocates=False, inline=False)
    return function


def inline(function: Function) -> Function:
    """A `part` that is too small or too hot to be worth a call."""
    register_part(function, allocates=False, inline=True)
    return function


def allocating(function: Function) -> Function:
    """A step of a kernel that makes arrays."""
    register_part(function, allocates=True, inline=False)
    return function
