"""The graph on Dask workers."""

import os
import signal
import time

import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import plhpc
from plhpc import api
from plhpc.execution.clusters import choose_cluster
from plhpc.execution.runner import open_runner
from plhpc.job import job_from_keywords
from plhpc.result import record_of
from plhpc.store.disk import DiskStore
from tests.fitting.cases import LIVER, QUIET, SIGNS, assert_same, fit, start_times

pytestmark = pytest.mark.filterwarnings(QUIET)


@pytest.fixture(scope="module")
def client():
    settings = {
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    "keys", [{}, {"combine": "pooled"}, {"covariance": "jackknife", "resamples": 4}]
)
def test_your_own_client_gives_the_answer_of_the_calling_process(
    client, keys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert_same(fit(partitions=2, cluster=client, **keys), fit(partitions=2, **keys))


def test_a_killed_worker_costs_only_its_task(tmp_path):
    job = job_from_keywords(SIGNS, LIVER, {"subject": "id", "partitions": 4, "quadrature": 20})
    clean = api.run_job(job, out=tmp_path / "clean", cluster=None)
    blocks, finished = record_of(clean).blocks, []
    store = DiskStore(tmp_path / "run", blocks.digest, blocks.spec)

    def kill_a_worker(progress):
        if progress.stage == "subfits" and progress.done and not finished:
            subfits = (store.finished_subfit(m, c) for m in range(4) for c in range(3))
            finished.extend(subfit.receipt for subfit in subfits if subfit)
            worker = int(finished[0].worker.rpartition(":")[2])
            assert worker != os.getpid()
            os.kill(worker, signal.SIGKILL)

    record = record_of(
        api.run_job(job, out=store.directory, cluster="local", listener=kill_a_worker)
    )
    assert_same(record, record_of(clean))
    assert finished
    assert all(start_times(record)[r.partition, r.component] == r.started for r in finished)


def late_square(number):
    time.sleep(0.01 * (5 - number))
    if number < 0:
        raise plhpc.FitError("negative")
    return number**2


def test_results_come_in_order_and_an_error_ends_the_batch(client):
    events = []
    with open_runner(choose_cluster(client), None, [events.append]) as runner:
        calls = [(number,) for number in range(5)]
        squares = runner.run("squares", late_square, calls, reused=2, failed=lambda n: n > 8)
        assert squares == [0, 1, 4, 9, 16]
        assert (events[0].done, events[-1].done, events[-1].total, events[-1].failed) == (
            2,
            7,
            7,
            2,
        )
        with pytest.raises(plhpc.FitError, match="negative"):
            runner.run("squares", late_square, [(-1,), *calls])


def test_a_worker_that_cannot_see_the_run_says_so(client, tmp_path):
    store = DiskStore(tmp_path / "elsewhere", "digest")
    with pytest.raises(plhpc.FitError, match="file system that all workers share"):
        client.submit(DiskStore.subjects, store, 0).result()


def test_tasks_in_the_calling_process_have_one_blas_thread():
    with open_runner(None, None) as runner:
        [pools] = runner.run("pools", threadpool_info, [()])
    assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
