"""The Dask scheduler inside the driver, open only to holders of this run's credentials."""

import json
import logging
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Scheduler, SchedulerPlugin, Security

from plhpc.errors import InputError
from plhpc.execution.clusters import worker

LOOPBACK = "127.0.0.1"

# A task is blamed for every worker that dies under it, and on a cluster most such deaths are
# pre-emption or cancellation. Dask's default of 3 gives up on innocent tasks.
_ALLOWED_DEATHS = 6


@dataclass(frozen=True)
class SchedulerSnapshot:
    """The scheduler at one moment. A job is named after its workers, less their last "-N"."""

    workers: Counter[str]  # connected workers, by job
    tasks: Counter[str]  # tasks in hand, by job
    arrived: frozenset[str]  # jobs that have ever had a worker connected
    waiting: int  # tasks that are ready and have no worker
    finished: int  # distinct tasks finished


def _job_of(worker_name: object) -> str:
    return "-".join(str(worker_name).split("-")[:2])


class Observer(SchedulerPlugin):
    """Tells another thread what the scheduler knows."""

    def __init__(self, cluster: LocalCluster) -> None:
        assert isinstance(cluster.scheduler, Scheduler)
        self._cluster, self._scheduler = cluster, cluster.scheduler
        self._arrived: set[str] = set()
        self._finished: set[int] = set()
        self._scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._arrived.add(_job_of(scheduler.workers[worker].name))

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        if finish == "memory":
            self._finished.add(hash(key))

    def snapshot(self) -> SchedulerSnapshot:
        return self._cluster.sync(self._snapshot)

    def retire(self, job: str) -> None:
        """Move the results that a job holds to other workers, and close its own."""
        self._cluster.sync(self._retire, job)

    async def _snapshot(self) -> SchedulerSnapshot:
        scheduler = self._scheduler
        workers: Counter[str] = Counter()
        tasks: Counter[str] = Counter()
        for state in scheduler.workers.values():
            workers[_job_of(state.name)] += 1
            tasks[_job_of(state.name)] += len(state.processing)
        waiting = len(scheduler.queued) + len(scheduler.unrunnable)
        return SchedulerSnapshot(
            workers, tasks, frozenset(self._arrived), waiting, len(self._finished)
        )

    async def _retire(self, job: str) -> None:
        scheduler = self._scheduler
        leaving = [key for key, state in scheduler.workers.items() if _job_of(state.name) == job]
        await scheduler.retire_workers(leaving, close_workers=True)


def _issue_credentials(access: Path) -> Security:
    """Write a new key and certificate in a folder that only this user can enter."""
    shutil.rmtree(access, ignore_errors=True)
    access.mkdir(mode=0o700)
    fresh = Security.temporary()
    certificate, key = access / worker.CERTIFICATE, access / worker.KEY
    for path, text in ((certificate, fresh.tls_ca_file), (key, fresh.tls_worker_key)):
        path.touch(mode=0o600)
        path.write_text(text, encoding="ascii")
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return Security(require_encryption=True, **files)


@contextmanager
def start_scheduler(access: Path, host: str, port: int = 0) -> Iterator[tuple[Client, Observer]]:
    """Run a scheduler with no workers. Those started with the folder `access` will find it."""
    # Dask narrates each worker that comes or goes. What matters of that, the supervisor reports.
    narrator = logging.getLogger("distributed")
    level = narrator.level
    narrator.setLevel(logging.CRITICAL)
    try:
        security = _issue_credentials(access)
        try:
            with dask.config.set(worker.QUIET_DASK):
                cluster = LocalCluster(
                    n_workers=0,
                    host=host,
                    scheduler_port=port,
                    security=security,
                    dashboard_address=f"{LOOPBACK}:0",
                    silence_logs=False,
                    scheduler_kwargs={"allowed_failures": _ALLOWED_DEATHS},
                )
        except RuntimeError as error:
            raise InputError(f"The driver cannot listen on {host}. {error}") from None
        with cluster:
            observer = Observer(cluster)
            contact = {"address": cluster.scheduler_address, "versions": worker.versions()}
            (access / worker.CONTACT).write_text(json.dumps(contact), encoding="utf-8")
            client = Client(cluster, set_as_default=False)
            try:
                yield client, observer
            finally:
                client.close()
    finally:
        narrator.setLevel(level)
        shutil.rmtree(access, ignore_errors=True)
