"""What plhpc raises and warns. Messages are written for users, who see them with no traceback."""


class PlhpcError(Exception):
    """The base of every error that plhpc raises on purpose."""


class InputError(PlhpcError, ValueError):
    """A job, data set or argument that cannot be used. The command line exits with 2."""


class FitError(PlhpcError, RuntimeError):
    """A fit that failed or is incomplete. The command line exits with 3."""


class PlhpcWarning(UserWarning):
    """Something to know before relying on a result."""
