"""The liver job through the real Slurm, by every route, from the command line."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import plhpc
from plhpc.api import run_job
from plhpc.job import read_job

pytestmark = [pytest.mark.slurm, pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")]

LIVER = Path(__file__).parents[3] / "jobs" / "liver.toml"
PLHPC = [sys.executable, "-m", "plhpc"]


def plhpc_says(*arguments, status=0):
    done = subprocess.run([*PLHPC, *arguments], capture_output=True, text=True, timeout=300)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def laptop(tmp_path_factory):
    directory = tmp_path_factory.mktemp("laptop")
    plhpc.run(LIVER, out=directory)
    return directory


@pytest.fixture
def run(tmp_path):
    return tmp_path / "the liver's run"


def assert_same_answer(directory, laptop):
    for name in ("estimates.csv", "covariance.csv"):
        found, expected = pd.read_csv(directory / name), pd.read_csv(laptop / name)
        pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-9)
    assert any("Registered to" in log.read_text() for log in directory.glob("logs/worker-*.log"))


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_queued_workers_give_the_laptops_answer(write_config, run, laptop, queue, scheduler):
    config = write_config(scheduler=scheduler, queue="main", cores=2, memory="2GiB")
    plhpc_says("fit", LIVER, "--cluster", config, "--out", run)
    assert_same_answer(run, laptop)
    assert queue() == []


@pytest.mark.parametrize(
    "keys",
    [
        {"jobs": {"min": 0, "max": 2}},
        {"scheduler": "torque", "single_allocation": True},
    ],
    ids=["adaptive", "torque-allocation"],
)
def test_a_submitted_run_gives_the_laptops_answer(write_config, run, laptop, queue, until, keys):
    plhpc_says("submit", LIVER, "--cluster", write_config(**keys), "--out", run)
    until(lambda: not queue())
    assert re.search(r"State\W+complete", report := plhpc_says("status", run)), report
    assert_same_answer(run, laptop)


def test_one_allocation_spans_two_nodes_and_submits_nothing(
    write_config, run, laptop, queue, until
):
    # Each node's workers wait for the other's, or the first could finish the job alone.
    meet = 'if [ "$SLURM_STEP_ID" ]; then touch $SLURMD_NODENAME; '
    meet += "until [ -e node1 -a -e node2 ]; do sleep 0.1; done; fi"
    config, before = write_config(single_allocation=True, jobs=2, setup=[meet]), queue("all")
    plhpc_says("submit", LIVER, "--cluster", config, "--out", run)
    until(lambda: not queue())
    assert_same_answer(run, laptop)
    assert len(set(queue("all")) - set(before)) == 1
    assert sorted(path.name for path in config.parent.glob("node?")) == ["node1", "node2"]


def test_a_job_cancelled_in_mid_run_is_replaced_and_nothing_is_repeated(
    write_config, run, laptop, queue, tmp_path
):
    # The first job cancels itself, and is killed, as it is handed its fourth subfit.
    (tmp_path / "saboteur.py").write_text(
        "import os, subprocess\n"
        "from distributed import WorkerPlugin\n"
        "class Saboteur(WorkerPlugin):\n"
        "    started = 0\n"
        "    def transition(self, key, start, finish, **_):\n"
        "        self.started += finish == 'executing'\n"
        "        if self.started == 4:\n"
        "            subprocess.run(['scancel', os.environ['SLURM_JOB_ID']])\n"
        "            os._exit(1)\n"
        "async def dask_setup(worker):\n"
        "    if worker.name == 'worker-1':\n"
        "        await worker.plugin_add(Saboteur())\n"
    )
    before = queue("CANCELLED")
    config = write_config(jobqueue={"worker_extra_args": ["--preload", "saboteur.py"]})
    plhpc_says("fit", LIVER, "--cluster", config, "--out", run)
    assert_same_answer(run, laptop)
    workers = pd.read_csv(run / "subfits.csv")["worker"]
    assert workers.value_counts().tolist() == [3, 3]
    assert set(queue("CANCELLED")) > set(before)


@pytest.fixture
def small_disk(tmp_path):
    """The private namespaces allow a real file system that is quickly filled."""
    (disk := tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_disk_that_fills_under_the_workers_loses_nothing(write_config, small_disk, laptop, queue):
    run, filler, config = small_disk / "run", small_disk / "filler", write_config()

    def fill(progress):
        if progress.stage == "subfits" and progress.done and not filler.exists():
            with pytest.raises(OSError, match="No space"):
                filler.write_bytes(bytes(5 * 2**20))

    with pytest.raises(plhpc.FitError, match="no room left"):
        run_job(read_job(LIVER), out=run, cluster=config, listener=fill)
    assert queue() == []
    kept = {path: path.read_bytes() for path in run.glob("store.zarr/receipt/c.*")}
    filler.unlink()
    plhpc.run(LIVER, out=run, cluster=config)
    assert_same_answer(run, laptop)
    assert kept
    assert kept == {path: path.read_bytes() for path in kept}


def test_a_submitted_run_is_shown_guarded_and_cancelled(write_config, run, queue, until):
    config = write_config(directives=["--begin=now+1day"], driver={"directives": []})
    submit = ["submit", LIVER, "--cluster", config, "--out", run]
    plhpc_says(*submit)
    assert "in use by job" in plhpc_says(*submit, status=2)
    until(lambda: len(queue()) == 2)
    waiting = r"(?s)running.*0 of 6 done.*waiting in the queue.*BeginTime"
    until(lambda: re.search(waiting, plhpc_says("status", run)))
    assert "Stopped the driver" in plhpc_says("cancel", run)
    assert queue() == []
    assert re.search(r"State\W+interrupted", plhpc_says("status", run))


def test_a_driver_still_in_the_queue_is_shown_and_cancelled(write_config, run, queue):
    config = write_config(scheduler="pbs", directives=["-h"])
    plhpc_says("submit", LIVER, "--cluster", config, "--out", run)
    assert re.search(r"State\W+queued", plhpc_says("status", run))
    assert "(driver-1)" in plhpc_says("cancel", run)
    assert queue() == []
    assert "Nothing was running" in plhpc_says("cancel", run)


def test_status_quotes_the_log_of_a_driver_that_could_not_start(write_config, run, queue, until):
    plhpc_says("submit", LIVER, "--cluster", write_config(python="/no/python"), "--out", run)
    until(lambda: not queue())
    assert re.search(r"(?s)interrupted.*/no/python: No such file", plhpc_says("status", run))
