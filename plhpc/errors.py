"""What plhpc raises and warns. Messages are written for users, who see them with no traceback."""

import sys
import warnings


class PlhpcError(Exception):
    """The base of every error that plhpc raises on purpose."""


class InputError(PlhpcError, ValueError):
    """A job, data set or argument that cannot be used. The command line exits with 2."""


class FitError(PlhpcError, RuntimeError):
    """A fit that failed or is incomplete. The command line exits with 3."""


class PlhpcWarning(UserWarning):
    """Something to know before relying on a result."""


def warn(message: str) -> None:
    """Warn from the user's own line, however deep in the package this is called."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("plhpc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PlhpcWarning, stacklevel=level)
