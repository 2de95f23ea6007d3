"""The program that every worker runs: `python -m ...worker ACCESS_FOLDER [Dask's options]`.

It is a program of its own because multiprocessing would run the user's script again in each worker.
"""

import json
import math
import os
import platform
import sys
import threading
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from plhpc.execution.clusters.network import route_to

MODULE = "plhpc.execution.clusters.worker"
CONTACT, CERTIFICATE, KEY = "contact.json", "certificate.pem", "key.pem"
READY = "plhpc: Python is ready"
UNSEEN = "plhpc: the run has ended, or this node cannot read"
PEAK_MEMORY = "peak_memory"
TETHERED = "--tethered"
"""This option takes the id of the process that the worker must not outlive."""
_ADDRESS_OPTIONS = ("--host", "--interface", "--listen-address")

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)

QUIET_DASK = {
    # Dask's watch on itself would take a fiftieth of a core in every process.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "60s",  # or else it logs a complaint as plhpc is imported
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
_DASK_SETTINGS = QUIET_DASK | {
    # Tasks return small receipts, so spilling frees nothing and a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.http.routes": [],
    # All workers fetch one small result at once. Those turned away as "busy" would ask the
    # scheduler again, and open a connection to another peer, several times a second.
    "distributed.worker.connections.incoming": 10_000,
}


def versions() -> dict[str, str]:
    """What must be the same on the driver and on its workers."""
    python = ".".join(platform.python_version_tuple()[:2])
    return {"Python": python} | {name: version(name) for name in ("plhpc", "distributed", "numpy")}


def raise_descriptor_limit() -> float:
    """Allow as many open files as the system does, and say how many that is."""
    if sys.platform == "win32":  # which has no such limit on sockets
        return math.inf
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS calls its hard limit infinite, and refuses what is over a limit of its own.
    for wanted in (hard, 65536, 10240):
        if soft <= wanted <= hard:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return wanted
    return soft


def dask_setup(worker: Any) -> None:
    """Dask calls this in each worker, whose heartbeats then carry its peak memory."""
    worker.metrics[PEAK_MEMORY] = lambda _: _peak_memory()


def _peak_memory() -> int:
    if sys.platform == "win32":
        return 0  # only the advice on a queue's jobs uses it
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _exit_with(pid: int) -> None:
    """Watch the driver. Waiting on a pipe from it would hang the import of NumPy on Windows."""
    with suppress(psutil.NoSuchProcess):
        driver = psutil.Process(pid)
        while driver.is_running() and driver.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def _read_contact(access: Path) -> dict[str, Any]:
    for folder in (access.parent, access):  # listing makes NFS forget an earlier run's files
        with suppress(OSError):
            list(folder.iterdir())
    try:
        return json.loads((access / CONTACT).read_text(encoding="utf-8"))
    except OSError as error:
        sys.exit(f"{UNSEEN} {access}: {error.strerror}.")


def main(access: Path, options: list[str]) -> None:
    os.environ.update(ONE_THREAD)
    raise_descriptor_limit()
    if TETHERED in options:
        pid = int(options.pop(options.index(TETHERED) + 1))
        options.remove(TETHERED)
        threading.Thread(target=_exit_with, args=[pid], daemon=True).start()
    contact = _read_contact(access)
    for name, here in versions().items():
        if here != (there := contact["versions"].get(name)):
            sys.exit(f"plhpc: {sys.executable} has {name} {here}, but the driver has {there}.")

    import dask
    from distributed.cli.dask_worker import main as dask_worker

    print(READY, flush=True)
    try:
        driver, own = route_to(contact["hosts"], contact["port"])
    except OSError as error:
        sys.exit(f"plhpc: this node {error}.")
    if not any(option.startswith(_ADDRESS_OPTIONS) for option in options):
        options += ["--host", own]  # or else Dask would listen on every address
    dask.config.set(_DASK_SETTINGS)
    dask_worker(
        [
            f"tls://{driver}:{contact['port']}",
            *options,
            *("--protocol", "tls", "--tls-key", str(access / KEY)),
            *("--tls-ca-file", str(access / CERTIFICATE), "--tls-cert", str(access / CERTIFICATE)),
            *("--preload", MODULE, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        ]
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
