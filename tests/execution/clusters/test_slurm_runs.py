"""The liver job through the real Slurm, by every route, from the command line."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import plhpc
from plhpc.api import run_job
from plhpc.cli import main
from plhpc.execution.clusters import choose_cluster, queued
from plhpc.execution.clusters.supervision import observer
from plhpc.job import read_job

pytestmark = [pytest.mark.slurm, pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")]

LIVER = Path(__file__).parents[3] / "jobs" / "liver.toml"


def plhpc_says(*arguments, status=0):
    """A command in this process, which spares it the seconds that imports take."""
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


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


def test_workers_behind_a_firewall_give_the_laptops_answer_through_their_ports(
    write_config, run, laptop, queue, hosts
):
    hosts.firewall("tcp dport 9000-9009 accept")
    config = write_config(cores=2, memory="2GiB", jobs=2, worker_ports="9000-9009")
    command = [sys.executable, "-m", "plhpc", "fit", LIVER, "--cluster", config, "--out", run]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "core-hours" in done.stdout + done.stderr
    assert_same_answer(run, laptop)
    assert queue() == []


def test_the_users_own_graph_gives_the_laptops_answer(write_config, run, laptop, finish):
    graph = plhpc.graph(LIVER, out=run)
    with choose_cluster(write_config(jobs=2)).connect(run) as workers:
        finish(workers, workers.client.compute(graph))
    assert_same_answer(run, laptop)


def test_a_firewall_without_open_ports_ends_the_run_with_the_cause(
    write_config, run, queue, hosts, monkeypatch
):
    monkeypatch.setattr(observer, "_PROBE_SECONDS", 1)
    hosts.firewall()
    with pytest.raises(plhpc.FitError, match=r"(?s)the driver cannot connect.*worker_ports"):
        plhpc.run(LIVER, out=run, cluster=write_config(jobs=2))
    assert queue() == []


def test_outages_at_the_start_and_the_end_lose_neither_the_run_nor_a_job(
    write_config, run, laptop, queue, hosts, caplog, monkeypatch
):
    outages = []

    def meddle(progress):
        if len(outages) == 1 and "Unable to contact" in progress.message:
            outages.append(hosts.start_controller())
        elif len(outages) == 2 and progress.stage == "subfits" and progress.done:
            outages.append(hosts.stop_controller())

    outages.append(hosts.stop_controller())
    # Each job takes a whole node, so the third is still in the queue at the end.
    monkeypatch.setattr(queued, "_CLOSING_SECONDS", 5)
    config = write_config(jobs=3, directives=["--exclusive"])
    run_job(read_job(LIVER), out=run, cluster=config, listener=meddle)
    assert_same_answer(run, laptop)
    assert len(outages) == 3
    hosts.start_controller()
    assert set(queue()) <= set(re.search(r"run: scancel (.*)", caplog.text)[1].split())
    plhpc_says("cancel", run)
    assert queue() == []


@pytest.mark.parametrize(
    "keys",
    [
        {"scheduler": "pbs", "queue": "main", "jobs": {"min": 0, "max": 2}},
        {"scheduler": "torque", "single_allocation": True},
    ],
    ids=["pbs-adaptive", "torque-allocation"],
)
def test_a_submitted_run_gives_the_laptops_answer(write_config, run, laptop, queue, until, keys):
    plhpc_says("submit", LIVER, "--cluster", write_config(**keys), "--out", run)
    until(lambda: not queue())
    assert re.search(r"State\W+complete", report := plhpc_says("status", run)), report
    assert_same_answer(run, laptop)


def test_one_allocation_spans_two_nodes_whose_names_are_127_0_1_1(
    write_config, run, laptop, queue, until, hosts
):
    hosts.name_themselves_by_loopback()
    # Each node's worker waits for the other's, or the first could finish the job alone. They meet
    # as they start, and at the first stage that has tasks for both.
    (run.parent / "meet.py").write_text(
        "import pathlib, socket, time\n"
        "from distributed import WorkerPlugin\n"
        "def meet(at):\n"
        "    pathlib.Path(at + socket.gethostname()).touch()\n"
        "    while len(list(pathlib.Path().glob(at + 'node?'))) < 2:\n"
        "        time.sleep(0.1)\n"
        "class Meet(WorkerPlugin):\n"
        "    def transition(self, key, start, finish, **_):\n"
        "        if key.startswith(('single', 'subfit')):\n"
        "            meet('')\n"
        "async def dask_setup(worker):\n"
        "    meet('start-')\n"
        "    await worker.plugin_add(Meet())\n"
    )
    preload = {"worker_extra_args": ["--preload", "meet.py"]}
    config, before = write_config(single_allocation=True, jobs=2, jobqueue=preload), queue("all")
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
        "        self.started += finish == 'executing' and key.startswith('subfit')\n"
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
    assert set(queue("CANCELLED")) - set(before)  # Slurm forgets old jobs meanwhile


@pytest.fixture
def small_disk(tmp_path, hosts):
    return hosts.share_disk(tmp_path / "disk", "4m")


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
    waiting = r"(?s)running.*0 of 1 done.*waiting in the queue.*BeginTime"
    until(lambda: re.search(waiting, plhpc_says("status", run)))
    assert re.search(r"Stopped job \d+ \(driver-1\)", plhpc_says("cancel", run))
    assert queue() == []
    # A driver that Slurm kills before it has cleaned up keeps its lock for a minute.
    until(lambda: re.search(r"State\W+interrupted", plhpc_says("status", run)))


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


def test_status_says_when_the_folder_is_not_shared(write_config, queue, until):
    with tempfile.TemporaryDirectory() as private:  # each host has a /tmp of its own
        run = Path(private, "run")
        plhpc_says("submit", LIVER, "--cluster", write_config(), "--out", run)
        until(lambda: not queue())
        assert "compute nodes cannot use that folder" in plhpc_says("status", run)
