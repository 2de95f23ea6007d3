import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def client():
    """A user's own Dask client, on loopback."""
    settings = {
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
