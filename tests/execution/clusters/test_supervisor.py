"""The supervisor's decisions over hours, on a made-up clock and queue."""

from collections import Counter

import pytest

from plhpc.errors import FitError
from plhpc.execution.clusters.launcher import JobState, LaunchError
from plhpc.execution.clusters.scheduler import SchedulerSnapshot
from plhpc.execution.clusters.supervisor import Supervisor, WorkerLimits
from plhpc.execution.clusters.worker import READY


class World:
    def __init__(self, logs, fewest=1, most=1):
        self.jobs, self.workers, self.arrived, self.retired = {}, Counter(), set(), []
        self.submitted = self.now = self.finished = 0
        self.waiting, self.limit, self.answers = 100, 99, True
        limits = WorkerLimits(fewest, most, workers_each=2, connect_seconds=300)
        self.supervisor = Supervisor(self, limits, logs, self.retired.append)

    def start(self):
        if len(self.jobs) >= self.limit:
            raise LaunchError("too many jobs")
        self.submitted += 1
        self.jobs[name := f"worker-{self.submitted}"] = JobState("queued", "Priority")
        return name

    def states(self):
        if not self.answers:
            raise LaunchError("the controller is down")
        return dict(self.jobs)

    def stop(self, names):
        for name in names:
            self.jobs.pop(name, None)
            del self.workers[name]

    def lifetime(self, name):
        return 1000

    def run_jobs(self, connect=True):
        for name in self.jobs:
            self.jobs[name] = JobState("running")
            if connect:
                self.workers[name] = 2
                self.arrived.add(name)

    def wait(self, seconds):
        for _ in range(0, seconds, 10):
            arrived = frozenset(self.arrived)
            snapshot = SchedulerSnapshot(
                self.workers.copy(), Counter(), arrived, self.waiting, self.finished
            )
            line = self.supervisor.step(snapshot, self.now)
            self.now += 10
        return line


def test_a_long_wait_in_the_queue_is_shown_and_is_no_error(tmp_path):
    world = World(tmp_path, 2, 2)
    assert world.wait(36_010) == "0 workers, 2 jobs waiting in the queue for 10:00:00 (Priority)"
    assert world.submitted == 2


@pytest.mark.parametrize(
    ("log", "verdict"),
    [
        (None, "shared file system"),
        ("module: not found", r"(?s)Python environment.*\| module: not found"),
        (f"{READY}\nTimed out", r"(?s)network.*\| Timed out"),
    ],
)
def test_jobs_that_run_and_never_connect_end_in_a_diagnosis(tmp_path, log, verdict):
    world = World(tmp_path, 2, 2)
    world.wait(10)
    world.run_jobs(connect=False)
    for name in world.jobs if log else ():
        (tmp_path / f"{name}.log").write_text(log)
    assert world.wait(290) == "0 workers, 2 jobs starting"
    with pytest.raises(FitError, match=verdict):
        world.wait(30)
    assert not world.jobs


def test_bad_nodes_do_not_end_a_run_whose_other_jobs_are_starting(tmp_path):
    world = World(tmp_path, 4, 4)
    world.wait(10)
    world.run_jobs(connect=False)
    world.stop(["worker-1", "worker-2", "worker-3"])
    world.wait(100)
    world.run_jobs()
    world.wait(100)
    assert len(world.jobs) == 4


def test_a_successor_is_queued_before_its_predecessor_retires(tmp_path):
    world = World(tmp_path)
    world.wait(10)
    world.run_jobs()
    world.wait(890)
    assert list(world.jobs) == ["worker-1"]
    world.wait(100)
    assert list(world.jobs) == ["worker-1", "worker-2"]


def test_a_task_longer_than_any_job_ends_in_an_error(tmp_path):
    world = World(tmp_path)

    def generations(number, progress):
        for _ in range(number):
            world.wait(10)
            world.run_jobs()
            world.wait(10)
            world.finished += progress
            world.stop(list(world.jobs))

    generations(20, progress=1)
    with pytest.raises(FitError, match="more walltime"):
        generations(20, progress=0)


def test_adaptive_jobs_follow_the_work(tmp_path):
    world = World(tmp_path, 1, 5)
    for tasks, jobs in [(0, 1), (5, 3), (100, 5)]:
        world.waiting = tasks
        world.wait(10)
        assert len(world.jobs) == jobs
    world.run_jobs()
    world.waiting = 0
    world.wait(30)
    assert len(world.jobs) == 5
    world.wait(120)
    assert (len(world.jobs), len(world.retired)) == (1, 4)


def test_a_limit_on_submissions_is_an_error_only_if_it_leaves_no_job(tmp_path):
    world = World(tmp_path, 5, 5)
    world.limit = 2
    assert "the queue refuses more jobs" in world.wait(3600)
    world = World(tmp_path)
    world.limit = 0
    with pytest.raises(FitError, match="too many jobs"):
        world.wait(30)


def test_a_silent_queue_loses_no_jobs_and_is_not_waited_on_for_ever(tmp_path):
    world = World(tmp_path)
    world.wait(10)
    world.answers = False
    assert "does not answer" in world.wait(600)
    assert world.submitted == 1
    with pytest.raises(FitError, match="controller is down"):
        world.wait(3600)
