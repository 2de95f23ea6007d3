"""The Dask scheduler inside the driver, open only to holders of this run's credentials."""

import json
import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import dask.config
from distributed import Client, LocalCluster, Scheduler, Security

from plhpc.errors import InputError
from plhpc.execution.clusters import worker
from plhpc.execution.clusters.network import LOOPBACK
from plhpc.execution.clusters.supervision.observer import Observer

# A task is blamed for every worker that dies under it, and on a cluster most such deaths are
# pre-emption or cancellation. Dask's default of 3 gives up on innocent tasks.
_ALLOWED_DEATHS = 6
_SETTINGS = worker.QUIET_DASK | {
    # The supervisor deals with silent workers. Dask would wait on their nannies, and then fail.
    "distributed.scheduler.worker-ttl": None,
    # It would drop workers' copies of the small results that all tasks need, to be fetched again.
    "distributed.scheduler.active-memory-manager.start": False,
    # A site's own limits would end a run that is waiting in the queue.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}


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


async def _listen(scheduler: Scheduler, host: str) -> bool:
    arguments = scheduler.security.get_listen_args("scheduler")
    try:
        await scheduler.listen(f"tls://{host}:{scheduler.port}", allow_offload=False, **arguments)
    except OSError:
        return False
    return True


@contextmanager
def start_scheduler(
    access: Path, host: str, port: int = 0, *, also: Sequence[str] = ()
) -> Iterator[tuple[Client, Observer]]:
    """Run a scheduler with no workers. Those started with the folder `access` will find it.

    It listens on `host`, and on the same port of the addresses in `also`.
    """
    # Dask narrates each worker that comes or goes. What matters of that, the supervisor reports.
    narrator = logging.getLogger("distributed")
    level = narrator.level
    narrator.setLevel(logging.CRITICAL)
    try:
        security = _issue_credentials(access)
        try:
            with dask.config.set(_SETTINGS):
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
            scheduler = cluster.scheduler
            assert isinstance(scheduler, Scheduler)
            hosts = [host, *(other for other in also if cluster.sync(_listen, scheduler, other))]
            contact = {"hosts": hosts, "port": scheduler.port, "versions": worker.versions()}
            (access / worker.CONTACT).write_text(json.dumps(contact), encoding="utf-8")
            client = Client(cluster, set_as_default=False)
            try:
                yield client, Observer(client, scheduler)
            finally:
                client.close()
    finally:
        narrator.setLevel(level)
        shutil.rmtree(access, ignore_errors=True)
