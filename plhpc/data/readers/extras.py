"""Readers that are installed on request, and whose failures become plain messages."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from plhpc.errors import InputError
from plhpc.validation import suggest


@contextmanager
def reading(path: Path, kind: str, package: str, extra: str) -> Iterator[Any]:
    """Yields the package that reads this kind of file."""
    try:
        module = import_module(package)
    except ImportError:
        raise InputError(
            f'{path.name} is {kind}, which needs an extra: pip install "plhpc[{extra}]".'
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            yield module
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can raise anything, a Rust panic included
        reason = str(error) or "it is damaged, or holds something that its reader does not know."
        raise InputError(f"{path.name} cannot be read as {kind}: {reason}") from None


def choose(
    source: str, kind: str, names: Sequence[str], fits: Sequence[int], asked: str | None
) -> int:
    """Choose the sheet or data set that is asked for, or else the one that best fits the job."""
    if not names:
        raise InputError(f"{source} holds no {kind}.")
    if asked is not None:
        if asked not in names:
            raise InputError(f'{source} has no {kind} "{asked}". {suggest(asked, names)}')
        return names.index(asked)
    best = [name for name, fit in zip(names, fits, strict=True) if fit == max(fits)]
    if len(best) > 1 and max(fits):
        quoted = " or ".join(f'"{name}"' for name in best[:10])
        raise InputError(f"{source} has more than one {kind} that fits. Give sheet = {quoted}.")
    return names.index(best[0])
