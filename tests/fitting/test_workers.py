"""The graph on Dask workers."""

import os
import signal

import pytest

import plhpc
from plhpc import api
from plhpc.job import job_from_keywords
from plhpc.result import record_of
from plhpc.store.disk import DiskStore
from tests.fitting.cases import (
    LIVER,
    QUIET,
    SIGNS,
    assert_same,
    finished_receipts,
    fit,
    start_times,
)

pytestmark = pytest.mark.filterwarnings(QUIET)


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
            finished.extend(finished_receipts(store))
            worker = int(finished[0].worker.rpartition(":")[2])
            assert worker != os.getpid()
            os.kill(worker, signal.SIGKILL)

    record = record_of(
        api.run_job(job, out=store.directory, cluster="local", listener=kill_a_worker)
    )
    assert_same(record, record_of(clean))
    assert finished
    assert all(start_times(record)[r.partition, r.component] == r.started for r in finished)


def test_a_worker_that_cannot_see_the_run_says_so(client, tmp_path):
    store = DiskStore(tmp_path / "elsewhere", "digest")
    with pytest.raises(plhpc.FitError, match="file system that all workers share"):
        client.submit(DiskStore.subjects, store, 0).result()
