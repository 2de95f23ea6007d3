"""The program that every worker runs: `python -m ...worker ACCESS_FOLDER [Dask's options]`.

It is a program of its own because multiprocessing would run the user's script again in each worker.
"""

import json
import os
import platform
import sys
import threading
from importlib.metadata import version
from pathlib import Path

MODULE = "plhpc.execution.clusters.worker"
CONTACT, CERTIFICATE, KEY = "contact.json", "certificate.pem", "key.pem"
READY = "plhpc: Python is ready"
UNSEEN = "plhpc: the run has ended, or this node cannot read"
TETHERED = "--tethered"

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
}


def versions() -> dict[str, str]:
    """What must be the same on the driver and on its workers."""
    python = ".".join(platform.python_version_tuple()[:2])
    return {"Python": python} | {name: version(name) for name in ("plhpc", "distributed", "numpy")}


def _exit_with_driver() -> None:
    """The driver holds the other end of standard input, which closes however the driver dies."""
    while os.read(0, 1024):
        pass
    os._exit(1)


def main(access: Path, options: list[str]) -> None:
    os.environ.update(ONE_THREAD)
    if TETHERED in options:
        options.remove(TETHERED)
        threading.Thread(target=_exit_with_driver, daemon=True).start()
    try:
        contact = json.loads((access / CONTACT).read_text(encoding="utf-8"))
    except OSError as error:
        sys.exit(f"{UNSEEN} {access}: {error.strerror}.")
    for name, here in versions().items():
        if here != (there := contact["versions"].get(name)):
            sys.exit(f"plhpc: {sys.executable} has {name} {here}, but the driver has {there}.")

    import dask
    from distributed.cli.dask_worker import main as dask_worker

    print(f"{READY}; connecting to {contact['address']}", flush=True)
    dask.config.set(_DASK_SETTINGS)
    dask_worker(
        [
            contact["address"],
            *options,
            *("--protocol", "tls", "--tls-key", str(access / KEY)),
            *("--tls-ca-file", str(access / CERTIFICATE), "--tls-cert", str(access / CERTIFICATE)),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        ]
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
