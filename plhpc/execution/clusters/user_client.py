"""The user's own Dask client, which is used as it is and never closed or reconfigured."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client

from plhpc.errors import FitError, InputError
from plhpc.execution.clusters.backend import Workers


@dataclass(frozen=True)
class UserClient:
    client: Client
    remote = True
    worker_lifetime = math.inf

    def __post_init__(self) -> None:
        if self.client.asynchronous:
            raise InputError("cluster: the Dask client is asynchronous. Pass a blocking one.")
        if self.client.status != "running":
            raise InputError(f"cluster: the Dask client is {self.client.status}. Pass an open one.")

    @property
    def description(self) -> str:
        return f"your Dask client, with {self.worker_count} threads"

    @property
    def worker_count(self) -> int:
        return max(1, sum(worker["nthreads"] for worker in self._workers()))

    @property
    def worker_memory(self) -> int | None:
        limited = [worker for worker in self._workers() if worker["memory_limit"]]
        return min((each["memory_limit"] // each["nthreads"] for each in limited), default=None)

    def limited_to_memory(self, task_bytes: int) -> "UserClient":
        return self

    def job_scripts(self, directory: Path) -> dict[str, str]:
        return {}

    def require_available(self) -> None:
        pass

    @contextmanager
    def connect(self, directory: Path | None) -> Iterator[Workers]:
        yield Workers(self.client, self._check)

    def _workers(self) -> list[dict[str, Any]]:
        return list(self.client.scheduler_info(n_workers=-1)["workers"].values())

    def _check(self) -> str:
        if self.client.status in ("closing", "closed"):
            raise FitError("The Dask client closed before the run had finished.")
        return "" if self.client.nthreads() else "waiting for your Dask cluster to get workers"
