"""Which addresses to listen on, and whether others can be reached."""

import asyncio
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

import psutil

LOOPBACK = "127.0.0.1"

Contact = Literal["made", "slow", "blocked"]
"""A contact is slow if the port is open, and the process behind it has not answered in time."""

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


async def try_contact(address: str, seconds: float, arguments: Mapping[str, Any]) -> Contact:
    """Try a new connection to a Dask worker with these credentials."""
    from distributed.comm.addressing import get_address_host_port
    from distributed.comm.core import connect

    try:
        comm = await asyncio.wait_for(connect(address, seconds, **arguments), seconds + 1)
        await comm.close()
    except (OSError, TimeoutError):
        is_open = await _is_open(*get_address_host_port(address), min(seconds, _KNOCK_SECONDS))
        return "slow" if is_open else "blocked"
    return "made"


async def try_contact_from_worker(address: str, seconds: float, dask_worker: Any) -> Contact:
    return await try_contact(address, seconds, dask_worker.connection_args)


async def _is_open(host: str, port: int, seconds: float) -> bool:
    """The two kernels complete a bare connection, however busy the processes at its ends are."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as knock:
            knock.setblocking(False)
            with suppress(TimeoutError):  # it may be this event loop that is late
                connecting = asyncio.get_running_loop().sock_connect(knock, (host, port))
                await asyncio.wait_for(connecting, seconds)
            knock.getpeername()
    except OSError:
        return False
    return True
