"""What goes wrong on clusters, against the real Slurm. The tasks are trivial."""

import os
import re
import signal
import socket
import subprocess
import sys
import time

import pytest

from plhpc.errors import FitError
from plhpc.execution.clusters import choose_cluster, scripts
from plhpc.execution.clusters.cancellation import cancel_run
from plhpc.execution.clusters.job_log import LoggedJob, live_jobs, record
from plhpc.execution.clusters.queues import Shell
from plhpc.execution.clusters.queues.refusals import cause_of
from plhpc.execution.clusters.supervision import observer, supervisor

pytestmark = pytest.mark.slurm

NOT_TODAY = ["--begin=now+1day"]
WAITING_DRIVER = """
import sys, time
from pathlib import Path
from plhpc.execution.clusters import choose_cluster

with choose_cluster(sys.argv[1]).connect(Path(sys.argv[2])) as workers:
    while "2 jobs waiting in the queue" not in (line := workers.check()) or "(B" not in line:
        time.sleep(0.1)
    print(line, flush=True)
    time.sleep(1000)
"""


def job_id(workers):
    return workers.client.submit(os.getenv, "SLURM_JOB_ID", pure=False)


def test_workers_retire_by_themselves_and_are_replaced(
    write_config, tmp_path, monkeypatch, finish, until, queue
):
    monkeypatch.setattr(scripts, "_RETIREMENT", (0.08, 0.1))
    directory = tmp_path / "it's 100% a $run"
    with choose_cluster(write_config(walltime="00:01:00")).connect(directory) as workers:
        first = finish(workers, job_id(workers))
        until(lambda: first in queue("COMPLETED"))
        assert finish(workers, job_id(workers)) != first
    assert queue() == []
    assert not list(directory.rglob("*.pem"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_driver_leaves_no_job_that_cancel_cannot_find(
    write_config, tmp_path, queue, number
):
    config, directory = write_config(jobs=2, directives=NOT_TODAY), tmp_path / "run"
    with subprocess.Popen(
        [sys.executable, "-c", WAITING_DRIVER, config, directory],
        stdout=subprocess.PIPE,
        text=True,
    ) as driver:
        assert "(BeginTime)" in driver.stdout.readline()
        assert len(queue()) == 2
        driver.send_signal(number)
    if number == signal.SIGKILL:
        assert len(cancel_run(directory)) == 2
    assert queue() == []


def test_a_reused_job_id_is_not_taken_for_ours(tmp_path):
    command = ["sbatch", "--parsable", "--job-name=other", *NOT_TODAY, "--wrap=true"]
    other = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    record(tmp_path, LoggedJob("worker-1", "slurm", other, "plhpc-0"))
    assert live_jobs(Shell(), tmp_path) == {}
    record(tmp_path, LoggedJob("worker-2", "slurm", other, "other"))
    assert len(live_jobs(Shell(), tmp_path)) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"python": "/no/python"}, r"(?s)Python environment.*\| .*/no/python: No such file"),
        ({"walltime": "02:00:00"}, r"(?s)submission.*PartitionTimeLimit"),
        ({"setup": ["echo hung", "sleep 99"], "connect_timeout": 3}, r"(?s)ran for 3 s.*\| hung"),
    ],
)
def test_workers_that_never_connect_end_in_an_error(
    write_config, tmp_path, finish, queue, keys, message
):
    backend = choose_cluster(write_config(jobs=2, **keys))
    with pytest.raises(FitError, match=message), backend.connect(tmp_path / "run") as workers:
        finish(workers, job_id(workers))
    assert queue() == []


def test_a_job_for_two_partitions_is_given_up_only_if_it_fits_neither(write_config, tmp_path):
    def objection(walltime):
        backend = choose_cluster(write_config(queue="short,main", walltime=walltime))
        script = tmp_path / "job.sh"
        script.write_text(backend.scripts(tmp_path).worker_job("worker-1").job_script())
        return backend.config.system.objection(Shell(), script)

    assert objection("00:30:00") is None
    assert cause_of(objection("02:00:00")) == "request"


def test_the_config_outranks_the_environment_and_workers_listen_on_one_address(
    write_config, tmp_path, monkeypatch, finish
):
    for name, value in {"PARTITION": "short", "TIMELIMIT": "1", "JOB_NAME": "mine"}.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)

    def listening():
        import psutil

        return {
            each.laddr.ip
            for each in psutil.net_connections()
            if each.status == "LISTEN" and each.pid
        }

    with choose_cluster(write_config(queue="main")).connect(tmp_path / "run") as workers:
        addresses = finish(workers, workers.client.submit(listening))
        shown = subprocess.check_output(["squeue", "--noheader", "--format=%P %l %j"], text=True)
    assert shown.startswith("main 30:00 plhpc-")
    assert addresses - {"127.0.0.1"} in ({"10.99.0.11"}, {"10.99.0.12"})


def test_a_bad_node_is_avoided(write_config, tmp_path, finish):
    # Whichever node is tried first has no Python.
    setup = ["[ -e bad ] || hostname >bad", '[ "$(hostname)" != "$(cat bad)" ] || exit 1']
    with choose_cluster(write_config(setup=setup)).connect(tmp_path / "run") as workers:
        node = finish(workers, workers.client.submit(socket.gethostname))
    assert {node, (tmp_path / "bad").read_text().strip()} == {"node1", "node2"}


def test_a_suspended_workers_task_is_run_elsewhere(
    write_config, tmp_path, monkeypatch, hosts, finish, until, queue
):
    def once_for_ever(mark):
        if not mark.is_symlink():
            mark.symlink_to(os.environ["SLURM_JOB_ID"])
            time.sleep(1000)
        return os.environ["SLURM_JOB_ID"]

    mark = tmp_path / "first"
    with choose_cluster(write_config(jobs=2)).connect(tmp_path / "run") as workers:
        until(lambda: workers.check().startswith("2 workers"))
        task = workers.client.submit(once_for_ever, mark)
        until(mark.is_symlink)
        hosts.run("login", "scontrol", "suspend", first := mark.readlink().name)
        monkeypatch.setattr(supervisor, "SILENT_SECONDS", 10)
        assert finish(workers, task) != first
    assert queue("PENDING,RUNNING,SUSPENDED") == []


def test_a_firewall_between_the_nodes_alone_leaves_the_run_on_one_node(
    write_config, tmp_path, monkeypatch, hosts, finish, until, caplog
):
    monkeypatch.setattr(observer, "_PROBE_SECONDS", 1)
    hosts.firewall("ip saddr 10.99.0.1 accept")
    with choose_cluster(write_config(jobs=2)).connect(tmp_path / "run") as workers:
        until(lambda: workers.check().startswith("2 workers"))
        client = workers.client
        parts = [
            client.submit(abs, -number, workers=[address], allow_other_workers=True)
            for number, address in enumerate(client.nthreads(), 1)
        ]
        assert finish(workers, client.submit(sum, parts)) == 3
    assert re.search(r"goes on without.*network.*the worker at .* cannot connect", caplog.text)
