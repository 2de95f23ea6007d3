"""Real workers and a real driver on this machine, in trouble of the kinds that clusters have."""

import os
import resource
import subprocess
import sys
import time

import psutil
import pytest

from plhpc.execution.clusters import choose_cluster, session, worker
from plhpc.execution.clusters.local import Local
from plhpc.execution.clusters.supervision import supervisor
from plhpc.execution.clusters.supervision.staffing import WorkerLimits


def test_a_task_that_hangs_is_run_again_by_another_worker(tmp_path, monkeypatch, finish):
    def hang_the_first_time(mark):
        if not mark.is_symlink():
            mark.symlink_to(str(os.getpid()))
            time.sleep(1000)
        return os.getpid()

    monkeypatch.setattr(supervisor, "STALLED_SECONDS", 1)
    with Local(cores=2).connect(None) as workers:
        second = finish(workers, workers.client.submit(hang_the_first_time, tmp_path / "first"))
    first = int((tmp_path / "first").readlink().name)
    assert second != first
    assert not psutil.pid_exists(first)


def test_sigterm_does_not_wait_for_an_sbatch_that_blocks(
    write_config, tmp_path, program, until, caplog
):
    program("sbatch", "os.kill(os.getppid(), 15)", "time.sleep(25)", "open('done', 'w')")
    program("squeue")
    backend = choose_cluster(write_config(driver={"host": "127.0.0.1"}))
    with pytest.raises(KeyboardInterrupt), backend.connect(tmp_path) as workers:
        until(lambda: not workers.check())
    assert not (tmp_path / "logs" / "done").exists()
    assert "has not confirmed" not in caplog.text


def test_reading_a_config_in_any_thread_leaves_ctrl_c_alone(write_config):
    code = (
        "import concurrent.futures, signal, sys\n"
        "from plhpc.execution.clusters import choose_cluster\n"
        "before = signal.getsignal(signal.SIGINT)\n"
        "concurrent.futures.ThreadPoolExecutor().submit(choose_cluster, sys.argv[1]).result()\n"
        "assert signal.getsignal(signal.SIGINT) is before"
    )
    subprocess.run([sys.executable, "-c", code, write_config()], check=True)


def test_the_descriptor_limit_is_raised_as_far_as_the_system_allows():
    code = (
        "import resource as r; r.setrlimit(r.RLIMIT_NOFILE, (256, 900))\n"
        "from plhpc.execution.clusters.worker import raise_descriptor_limit\n"
        "print(raise_descriptor_limit(), *r.getrlimit(r.RLIMIT_NOFILE))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["900"] * 3


def test_macos_gets_the_highest_limit_that_it_accepts(monkeypatch):
    def set_limit(kind, limits):
        if limits[0] > 24576:
            raise ValueError("current limit exceeds maximum limit")

    monkeypatch.setattr(resource, "getrlimit", lambda kind: (256, 2**63 - 1))
    monkeypatch.setattr(resource, "setrlimit", set_limit)
    assert worker.raise_descriptor_limit() == 10240


@pytest.mark.parametrize(("descriptors", "jobs"), [(1024, 27), (4096, 50)])
def test_no_more_workers_are_asked_for_than_the_driver_has_descriptors_for(
    monkeypatch, caplog, descriptors, jobs
):
    monkeypatch.setattr(session, "raise_descriptor_limit", lambda: descriptors)
    limits = session._affordable(WorkerLimits(50, 50, 8, 300))
    assert (limits.fewest, limits.most) == (jobs, jobs)
    assert 3.1 * 8 * limits.room < descriptors
    assert ("at most 216 workers and not 400" in caplog.text) == (jobs < 50)
