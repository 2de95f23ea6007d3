"""The doctor, on the real Slurm's three hosts."""

import tempfile
from pathlib import Path

import pytest

from plhpc.execution.clusters import choose_cluster
from plhpc.execution.clusters.doctor import examine
from plhpc.execution.clusters.supervision import observer

pytestmark = pytest.mark.slurm


@pytest.fixture
def doctor(write_config, tmp_path, queue):
    def call(near=tmp_path, seconds=600, **keys):
        diagnosis = examine(choose_cluster(write_config(**keys)), near, print, seconds)
        assert queue() == []
        return diagnosis

    return call


def broken(diagnosis):
    return [name for name, found in diagnosis.findings.items() if found == "BROKEN"]


def test_a_sound_cluster_passes_on_two_nodes_and_nothing_is_left(doctor, tmp_path, hosts):
    hosts.name_themselves_by_loopback()
    diagnosis = doctor(cores=2, jobs=3)
    assert diagnosis.fault is None
    assert [finding[:2] for finding in diagnosis.findings.values()] == ["ok"] * 5
    assert diagnosis.findings["network"].endswith("node1 and node2")
    assert [path.name for path in tmp_path.iterdir()] == ["cluster.toml"]


def test_a_single_allocation_is_tried_as_one(doctor, queue):
    before = queue("all")
    assert doctor(single_allocation=True, jobs=2).findings["network"].endswith("node1 and node2")
    assert len(set(queue("all")) - set(before)) == 1


def test_nodes_that_may_not_submit_are_found_out(doctor, tmp_path):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho 'Bad UID for job execution' >&2; exit 1\n")
    (tmp_path / "sbatch").chmod(0o700)
    diagnosis = doctor(setup=["PATH=$PWD:$PATH"])
    assert diagnosis.findings["plhpc submit"].startswith("not possible without single_allocation")


@pytest.mark.parametrize(
    ("keys", "link"),
    [
        ({"queue": "nowhere"}, "submission"),
        ({"cores": 64, "memory": "64GB"}, "submission"),
        ({"driver": {"walltime": "12:00:00"}}, "submission"),
        ({"setup": ["export PYTHONPATH=$PWD/old"]}, "Python environment"),
        ({"driver": {"host": "127.0.0.1"}, "connect_timeout": 10}, "network"),
    ],
)
def test_the_broken_link_is_named(doctor, tmp_path, keys, link):
    (metadata := tmp_path / "old" / "plhpc-0.0.1.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: plhpc\nVersion: 0.0.1\n")
    assert broken(doctor(**keys)) == [link]


def test_a_folder_of_the_login_node_alone_is_named(doctor):
    with tempfile.TemporaryDirectory() as private:
        assert broken(doctor(near=Path(private))) == ["shared file system"]


@pytest.mark.parametrize(
    ("rules", "words"),
    [([], "the driver cannot connect"), (["ip saddr 10.99.0.1 accept"], "the worker at")],
    ids=["closed to all", "open to the login node"],
)
def test_a_firewall_on_the_nodes_is_named(doctor, hosts, monkeypatch, rules, words):
    monkeypatch.setattr(observer, "_PROBE_SECONDS", 1)
    hosts.firewall(*rules)
    diagnosis = doctor()
    assert broken(diagnosis) == ["network"]
    assert words in str(diagnosis.fault)


def test_a_queue_that_never_moves_meets_the_deadline(doctor):
    diagnosis = doctor(seconds=3, directives=["--begin=now+1day"])
    assert set(diagnosis.findings.values()) == {"not tried in time"}
    assert "Time ran out with 0 workers" in str(diagnosis.fault)
