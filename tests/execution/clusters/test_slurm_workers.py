"""What goes wrong on clusters, against the real Slurm. The tasks are trivial."""

import os
import signal
import subprocess
import sys

import pytest

from plhpc.errors import FitError
from plhpc.execution.clusters import choose_cluster, scripts
from plhpc.execution.clusters.doctor import examine
from plhpc.execution.clusters.job_log import LoggedJob, live_jobs, record
from plhpc.execution.clusters.submission import cancel

pytestmark = pytest.mark.slurm

NOT_TODAY = ["--begin=now+1day"]
WAITING_DRIVER = """
import sys, time
from pathlib import Path
from plhpc.execution.clusters import choose_cluster

with choose_cluster(sys.argv[1]).connect(Path(sys.argv[2])) as workers:
    while "2 jobs waiting in the queue" not in (line := workers.check()) or "(" not in line:
        time.sleep(0.1)
    print(line, flush=True)
    time.sleep(1000)
"""


def job_id(workers):
    return workers.client.submit(os.getenv, "SLURM_JOB_ID", pure=False)


def test_workers_retire_by_themselves_and_are_replaced(
    write_config, tmp_path, monkeypatch, finish, until, queue
):
    monkeypatch.setattr(scripts, "_RETIREMENT", (0.04, 0.06))
    directory = tmp_path / "it's 100% a $run"
    with choose_cluster(write_config(walltime="00:01:00")).connect(directory) as workers:
        first = finish(workers, job_id(workers))
        until(lambda: first in queue("COMPLETED"))
        assert finish(workers, job_id(workers)) != first
    assert queue() == []
    assert not list(directory.rglob("*.pem"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_driver_leaves_no_job_that_cancel_cannot_find(
    write_config, tmp_path, queue, number
):
    config, directory = write_config(jobs=2, directives=NOT_TODAY), tmp_path / "run"
    with subprocess.Popen(
        [sys.executable, "-c", WAITING_DRIVER, config, directory],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as driver:
        assert "(BeginTime)" in driver.stdout.readline()
        assert len(queue()) == 2
        driver.send_signal(number)
    if number == signal.SIGKILL:
        assert len(cancel(directory)) == 2
    assert queue() == []


def test_a_reused_job_id_is_not_taken_for_ours(tmp_path):
    command = ["sbatch", "--parsable", "--job-name=other", *NOT_TODAY, "--wrap=true"]
    other = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    record(tmp_path, LoggedJob("worker-1", "slurm", other, "plhpc-0"))
    assert live_jobs(tmp_path) == {}
    record(tmp_path, LoggedJob("worker-2", "slurm", other, "other"))
    assert len(live_jobs(tmp_path)) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"python": "/no/python"}, r"(?s)Python environment.*\| .*/no/python: No such file"),
        ({"walltime": "02:00:00"}, r"(?s)submission.*PartitionTimeLimit"),
        ({"setup": ["echo hung", "sleep 99"], "connect_timeout": 1}, r"(?s)ran for 1 s.*\| hung"),
    ],
)
def test_workers_that_never_connect_end_in_an_error(
    write_config, tmp_path, finish, queue, keys, message
):
    backend = choose_cluster(write_config(jobs=2, **keys))
    with pytest.raises(FitError, match=message), backend.connect(tmp_path / "run") as workers:
        finish(workers, job_id(workers))
    assert queue() == []


def test_the_doctor_passes_a_sound_cluster_and_leaves_nothing(write_config, tmp_path, queue):
    diagnosis = examine(choose_cluster(write_config(cores=2, jobs=3)), tmp_path, print)
    assert diagnosis.fault is None
    assert [finding[:2] for finding in diagnosis.findings.values()] == ["ok"] * 4
    assert [path.name for path in tmp_path.iterdir()] == ["cluster.toml"]
    assert queue() == []


@pytest.mark.parametrize(
    ("keys", "link"),
    [
        ({"queue": "nowhere"}, "submission"),
        ({"cores": 64, "memory": "64GB"}, "submission"),
        # The node has another version of plhpc.
        ({"setup": ["export PYTHONPATH=$PWD/old"]}, "Python environment"),
        # The node is in a network of its own, with only a loopback.
        ({"python": "./isolated", "jobqueue": {"death_timeout": 1}}, "network"),
        # Python runs in a container that does not have the run's folder.
        ({"python": "./contained"}, "shared file system"),
    ],
)
def test_the_doctor_names_the_broken_link(write_config, tmp_path, keys, link):
    (metadata := tmp_path / "old" / "plhpc-0.0.1.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: plhpc\nVersion: 0.0.1\n")
    for name, namespace, first in [
        ("isolated", "--net", "ip link set lo up"),
        ("contained", "--mount", f"mount -t tmpfs tmpfs {tmp_path}"),
    ]:
        python = f"""unshare {namespace} sh -c '{first}; exec "$@"' - {sys.executable}"""
        (tmp_path / name).write_text(f'#!/bin/sh\nexec {python} "$@"\n')
        (tmp_path / name).chmod(0o700)
    diagnosis = examine(choose_cluster(write_config(**keys)), tmp_path, print)
    assert [name for name, found in diagnosis.findings.items() if found == "BROKEN"] == [link]
