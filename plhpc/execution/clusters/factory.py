"""From a `cluster=` value to a back end. Dask is imported only when one is chosen."""

import os
from pathlib import Path

from plhpc.errors import InputError
from plhpc.execution.clusters.backend import Backend


def choose_cluster(cluster: object) -> Backend:
    """The back end for "local", a config file's path, or a `distributed.Client`."""
    from distributed import Client

    from plhpc.execution.clusters.local import Local
    from plhpc.execution.clusters.user_client import UserClient

    if isinstance(cluster, Client):
        return UserClient(cluster)
    if not isinstance(cluster, str | os.PathLike):
        raise InputError(
            'cluster should be "local", the path of a cluster config or a distributed.Client, '
            f"not an object of type {type(cluster).__name__}."
        )
    return Local() if cluster == "local" else _from_file(Path(os.path.expanduser(cluster)))  # noqa: PTH111


def choose_if_given(cluster: object) -> Backend | None:
    """None leaves the choice until the size of the work is known."""
    return None if cluster is None else choose_cluster(cluster)


def _from_file(path: Path) -> Backend:
    from plhpc.execution.clusters.config import LocalConfig, read_config
    from plhpc.execution.clusters.jobqueue import JobQueue
    from plhpc.execution.clusters.local import Local

    if not path.is_file():
        advice = ""
        if str(path) == path.stem:  # A bare word is more likely a column than a file.
            advice = f' For errors robust to clusters of subjects, use cluster_by="{path}".'
        raise InputError(
            f'There is no cluster config {path}. Give "local", or a file such as those that '
            f"plhpc init writes.{advice}"
        )
    config = read_config(path)
    if isinstance(config, LocalConfig):
        return Local(config.cores, config.memory)
    batch = JobQueue(config, path.absolute())
    batch.job_scripts(Path(os.devnull))  # so that what dask-jobqueue refuses is refused now
    return batch
