"""Which addresses to listen on, and whether others can be reached."""

import asyncio
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import psutil

LOOPBACK = "127.0.0.1"

_PRIVATE_BRIDGES = ("docker", "virbr", "podman", "veth", "br-")
_KNOCK_SECONDS = 5


def own_addresses() -> list[str]:
    """List the addresses at which other machines may find this one.

    That is the address of its name, unless that is a loopback one, as Debian's 127.0.1.1 is.
    Nothing then says which of its networks the nodes are on, so all are offered.
    """
    with suppress(OSError):
        if not (address := socket.gethostbyname(socket.gethostname())).startswith("127."):
            return [address]
    up = {name for name, stats in psutil.net_if_stats().items() if stats.isup}
    found = [
        entry.address
        for name, entries in psutil.net_if_addrs().items()
        if name in up and not name.startswith(_PRIVATE_BRIDGES)
        for entry in entries
        if entry.family == socket.AF_INET and not entry.address.startswith(("127.", "169.254."))
    ]
    return found or [LOOPBACK]


def route_to(hosts: Sequence[str], port: int) -> tuple[str, str]:
    """Choose the driver's address, and give this machine's own on the way there."""
    # A datagram socket sends nothing as it connects, which is enough when there is no choice.
    kind = socket.SOCK_DGRAM if len(hosts) == 1 else socket.SOCK_STREAM
    faults = []
    for host in hosts:
        with socket.socket(socket.AF_INET, kind) as probe:
            probe.settimeout(_KNOCK_SECONDS)
            try:
                probe.connect((host, port))
            except OSError as error:
                faults.append(f"{host}:{port} ({error.strerror or error})")
            else:
                return host, probe.getsockname()[0]
    raise OSError(f"cannot reach the driver at {' or '.join(faults)}")


async def can_connect(address: str, seconds: float, arguments: Mapping[str, Any]) -> bool:
    """Whether a new connection to a Dask worker can be made with these credentials."""
    from distributed.comm.core import connect

    try:
        comm = await asyncio.wait_for(connect(address, seconds, **arguments), seconds + 1)
        await comm.close()
    except (OSError, TimeoutError):
        return False
    return True


async def worker_can_connect(address: str, seconds: float, dask_worker: Any) -> bool:
    return await can_connect(address, seconds, dask_worker.connection_args)
