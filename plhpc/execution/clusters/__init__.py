"""Where tasks run: this machine, a batch queue, one allocation, or the user's Dask client."""

from plhpc.execution.clusters.backend import Backend, Workers, check_lifetime
from plhpc.execution.clusters.factory import choose_cluster, choose_if_given

__all__ = ["Backend", "Workers", "check_lifetime", "choose_cluster", "choose_if_given"]
