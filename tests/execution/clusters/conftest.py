import json
import os
import subprocess
import sys
import time
from itertools import count

import pytest

from plhpc.execution.clusters import choose_cluster, queued
from tests.execution.clusters.hosts import Administrator
from tests.execution.clusters.simulation import Site

SITE_KEYS = ("tasks", "task_seconds", "nodes", "slots", "tick")
QUEUE_PROGRAMS = (
    "sinfo",
    "sbatch",
    "squeue",
    "scancel",
    "srun",
    "qsub",
    "qstat",
    "qselect",
    "qdel",
)

if sys.platform == "win32":  # these need POSIX signals, permissions or a shell
    collect_ignore_glob = [
        f"test_{name}*" for name in ("local", "queues", "scripts", "session", "slurm")
    ]


def pytest_runtest_setup(item):
    """Marked tests never run against a cluster that merely happens to be there."""
    if item.get_closest_marker("slurm") and "PLHPC_TEST_SLURM" not in os.environ:
        pytest.skip("run .ci/slurm-tests, which starts a private Slurm")


@pytest.fixture(scope="session")
def decoys(tmp_path_factory):
    """A folder of programs that stand before a real queue's on the PATH, and note any call."""
    folder = tmp_path_factory.mktemp("decoys")
    for name in QUEUE_PROGRAMS:
        (folder / name).write_text(f'#!/bin/sh\necho {name} >>"{folder}/called"\nexit 1\n')
        (folder / name).chmod(0o700)
    return folder


@pytest.fixture(autouse=True)
def _leave_no_job(request, monkeypatch, decoys):
    """A marked test's jobs are cancelled, and no other test may reach a queue at all."""
    if request.node.get_closest_marker("slurm"):
        # The simulated tests hold the rate of questions. These need not wait half a minute for one.
        monkeypatch.setattr(queued, "_TURN_SECONDS", (1.0, 2.0))
        yield
        subprocess.run(["scancel", "--me"], check=True)
    else:
        monkeypatch.setenv("PATH", str(decoys), prepend=os.pathsep)
        yield
        assert not (decoys / "called").exists()


@pytest.fixture
def hosts(until):
    """The administrator of the three hosts, who puts everything right after the test."""
    administrator = Administrator(until)
    with administrator.repairs:
        yield administrator


@pytest.fixture
def write_config(tmp_path):
    """Write a config. Keys given as None are left out."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {value(each)}" for key, each in item.items()) + "}"
        return json.dumps(item)

    def write(**keys):
        table = {"scheduler": "slurm", "cores": 1, "memory": "1GiB"} | keys
        path = tmp_path / "cluster.toml"
        path.write_text("".join(f"{k} = {value(v)}\n" for k, v in table.items() if v is not None))
        return path

    return write


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Make a program in the only folder on the PATH, from lines of Python."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def make(name, *lines):
        (tmp_path / name).write_text("\n".join([f"#!{sys.executable}", "import os, time", *lines]))
        (tmp_path / name).chmod(0o700)

    return make


@pytest.fixture
def simulate(write_config, tmp_path):
    """Make a simulated site. The keys that it does not take go into the config."""
    runs = count()

    def make(**keys):
        ours = {key: keys.pop(key) for key in SITE_KEYS if key in keys}
        backend = choose_cluster(write_config(**keys))
        return Site(backend, tmp_path / f"run-{next(runs)}", **ours)

    return make


@pytest.fixture
def until():
    """Wait for a condition, and return its value. The limit only keeps a failure from hanging."""

    def wait(condition, limit=300):
        deadline = time.monotonic() + limit
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.1)
        return value

    return wait


@pytest.fixture
def finish(until):
    """Wait for a future as a driver does, checking on the workers meanwhile."""

    def wait(workers, future):
        until(lambda: (workers.check(), future.done())[1])
        return future.result()

    return wait


@pytest.fixture
def queue():
    """The ids of the jobs that Slurm has in some states, asked independently of plhpc."""

    def ids(states="PENDING,RUNNING"):
        command = ["squeue", "--noheader", "--format=%i", f"--states={states}"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    return ids
