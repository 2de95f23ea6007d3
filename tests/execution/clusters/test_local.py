import asyncio
import os
import signal
import socket
import ssl
import subprocess
import sys

import psutil
import pytest
from distributed import Client, Security
from distributed.comm import connect

from plhpc.errors import FitError, InputError
from plhpc.execution.clusters import choose_cluster
from plhpc.execution.clusters.local import Local

UNGUARDED_SCRIPT = """
import logging, os, time
from plhpc.execution.clusters import choose_cluster

print("top", flush=True)
logging.basicConfig(level=logging.INFO)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
cluster = choose_cluster("local")
with cluster.connect(None) as workers:
    print(cluster.worker_count, workers.client.submit(os.getpid).result(), flush=True)
    workers.client.submit(time.sleep, 1000).result()
"""


@pytest.fixture(scope="module")
def workers():
    with Local(cores=1).connect(None) as workers:
        workers.client.wait_for_workers(1, timeout=120)
        yield workers


def test_a_worker_has_one_thread_and_one_blas_thread(workers, finish):
    def blas_threads():
        import numpy  # noqa: F401
        import threadpoolctl

        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    assert finish(workers, workers.client.submit(blas_threads)) == {1}
    assert list(workers.client.nthreads().values()) == [1]


def test_everything_listens_on_loopback_only(workers, finish):
    for pid in (os.getpid(), finish(workers, workers.client.submit(os.getpid))):
        sockets = psutil.Process(pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_client_without_the_credentials_cannot_connect(workers):
    address, ours = workers.client.scheduler.address, workers.client.security

    async def ask_identity(address, **arguments):
        comm = await connect(address, timeout=1, **arguments)
        await comm.write({"op": "identity"})
        reply = await comm.read()
        await comm.close()
        return reply["type"]

    def attempt(address, **arguments):
        return asyncio.run(ask_identity(address, **arguments))

    # The last two trust the scheduler, so it is the scheduler that turns them away.
    no_certificate = ssl.create_default_context(cafile=ours.tls_ca_file)
    no_certificate.check_hostname = False
    another_runs = Security.temporary().get_connection_args("client")["ssl_context"]
    another_runs.load_verify_locations(ours.tls_ca_file)

    assert attempt(address, **ours.get_connection_args("client")) == "Scheduler"
    with pytest.raises(OSError, match=r"(?i)connect|closed"):
        attempt(address.replace("tls://", "tcp://"))
    for context in (no_certificate, another_runs):
        with pytest.raises(OSError, match=r"(?i)connect|closed|ssl|tls"):
            attempt(address, ssl_context=context)


def test_only_the_owner_can_read_the_key(workers):
    key = workers.client.security.tls_client_key
    assert os.stat(key).st_mode & 0o077 == 0  # noqa: PTH116


def test_a_killed_worker_is_replaced(workers, finish):
    first = finish(workers, workers.client.submit(os.getpid, pure=False))
    os.kill(first, signal.SIGKILL)
    assert finish(workers, workers.client.submit(os.getpid, pure=False)) != first


def test_a_worker_does_not_wait_on_standard_input(workers, finish):
    """A thread that does so hangs the import of NumPy on Windows."""
    stdin = finish(workers, workers.client.submit(os.fstat, 0))
    assert os.path.samestat(stdin, os.stat(os.devnull))  # noqa: PTH116


def test_the_users_own_client_is_left_open(workers):
    with Client(workers.client.cluster, set_as_default=False) as own:
        backend = choose_cluster(own)
        with backend.connect(None) as borrowed:
            assert borrowed.client is own
            assert borrowed.check() == ""
        assert backend.worker_count == 1
        assert own.submit(abs, -2).result() == 2
    with pytest.raises(InputError, match="closed"):
        choose_cluster(own)


@pytest.mark.skipif(sys.platform != "linux", reason="sets CPU affinity")
def test_an_unguarded_script_runs_once_quietly_and_its_workers_die_with_it(tmp_path, until):
    script = tmp_path / "analysis.py"
    script.write_text(UNGUARDED_SCRIPT)
    with subprocess.Popen(
        [sys.executable, script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
    ) as driver:
        try:
            assert driver.stdout.readline() == "top\n"
            cores, pid = map(int, driver.stdout.readline().split())
            worker = psutil.Process(pid)
        finally:
            driver.kill()
        assert driver.communicate() == ("", "")
    assert cores == 1
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_workers_that_cannot_start_are_reported_from_inside_an_event_loop(
    tmp_path, monkeypatch, finish
):
    """A notebook's code runs while an event loop does."""
    (tmp_path / "sitecustomize.py").write_text("import os; os.write(2, b'no licence'); os._exit(1)")
    monkeypatch.syspath_prepend(tmp_path)

    async def cell():
        with Local(cores=1).connect(tmp_path / "run") as workers:
            finish(workers, workers.client.submit(socket.gethostname))

    with pytest.raises(FitError, match=r"(?s)Python environment.*\| no licence"):
        asyncio.run(cell())
