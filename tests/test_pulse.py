"""A long subfit shows how far it has come, and can be stopped in the middle of a pass."""

import re

import pytest

import plhpc
from plhpc import pulse
from plhpc.api import run_job
from plhpc.execution.clusters import choose_cluster
from plhpc.execution.graph import Graph
from plhpc.execution.runner import open_runner
from plhpc.job import job_from_keywords
from plhpc.store.status import read_status
from tests.fitting.cases import LIVER, QUIET

pytestmark = pytest.mark.filterwarnings(QUIET)

PAIR = plhpc.Mixed({"hepato": "binary", "spiders": "binary"}, fixed="year", random="1 + year")
JOB = job_from_keywords(PAIR, LIVER, {"subject": "id"})


@pytest.fixture
def hurried(monkeypatch):
    """Each look at the clock finds that much time has passed."""
    ticks = (2.0**k for k in range(1000))
    monkeypatch.setattr(pulse, "time", type("Clock", (), {"monotonic": lambda: next(ticks)}))


def test_a_subfit_tells_of_each_pass_and_of_the_subjects_within_it(hurried):
    heard = []
    run_job(JOB, out=None, cluster=None, listener=lambda progress: heard.append(progress.message))
    first = re.findall(r"hepato \+ spiders: pass 1, (\d+) integrals done", "\n".join(heard))
    assert len(first) > 2
    assert first[-1] == "312"
    assert "hepato + spiders: pass 2" in heard


def test_an_interrupt_within_a_pass_ends_the_run_cleanly(hurried, tmp_path):
    def interrupt(progress):
        if "pass 2, " in progress.message:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_job(JOB, out=tmp_path, cluster=None, listener=interrupt)
    assert read_status(tmp_path).state == "interrupted"


def test_the_driver_hears_from_a_worker(client, tmp_path):
    def long_task(flag):
        import time

        with pulse.working_on("a + b"):
            for _ in range(1000):
                if flag.exists():
                    return True
                pulse.count_integrals(8)
                time.sleep(0.02)
        return False

    def listener(progress):
        if progress.message.startswith("a + b: starting values"):
            (tmp_path / "heard").touch()

    graph = Graph()
    task = graph.add("subfit", (), long_task, tmp_path / "heard", counts=("subfits", 1))
    with open_runner(None, [listener]) as runner:
        runner.use(choose_cluster(client))
        assert runner.compute(graph, [task]) == [True]
