"""From a `cluster=` value to a back end."""

from plhpc.execution.clusters.backend import Backend


def choose_cluster(cluster: object) -> Backend:
    """The back end for "local", a config file's path, or a `distributed.Client`."""
    from plhpc.execution.clusters.borrowed import Borrowed
    from plhpc.execution.clusters.local import Local

    return Local() if cluster == "local" else Borrowed(cluster)
