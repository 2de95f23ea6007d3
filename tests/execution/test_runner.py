"""Graphs of plain functions, in this process and on workers."""

import errno
import threading
import time
from contextlib import contextmanager

import pytest
from threadpoolctl import threadpool_info

import plhpc
from plhpc.execution import runner as runner_module
from plhpc.execution.clusters import Workers, choose_cluster
from plhpc.execution.graph import Graph, Tally
from plhpc.execution.runner import open_runner


@pytest.fixture(params=["here", "on workers"])
def backend(request):
    return None if request.param == "here" else choose_cluster(request.getfixturevalue("client"))


def late_square(number):
    time.sleep(0.01 * (5 - number))
    if number < 0:
        raise plhpc.FitError("negative")
    return number**2


def test_results_come_in_order_and_an_error_ends_the_graph(backend):
    with open_runner(None) as runner:
        runner.use(backend)
        calls = [(number,) for number in range(5)]
        with pytest.raises(plhpc.FitError, match="negative"):
            runner.map("squares", late_square, [(-1,), *calls])
        assert runner.map("squares", late_square, calls) == [0, 1, 4, 9, 16]


def test_progress_counts_items_and_tells_of_one_stage_at_a_time(backend):
    events, graph = [], Graph()
    first = [graph.add("a", (n,), Tally.of, n, n // 2, counts=("first", 3)) for n in range(3)]
    second = [graph.add("b", (n,), str, node, counts=("second", 1)) for n, node in enumerate(first)]
    with open_runner(None, [events.append]) as runner:
        runner.use(backend)
        runner.compute(graph, second)
    stages = [event.stage for event in events]
    assert stages == sorted(stages)
    last = events[stages.index("second") - 1]
    assert (last.done, last.total, last.reused, last.failed) == (9, 9, 3, 1)
    assert (events[-1].done, events[-1].total) == (3, 3)


@pytest.mark.parametrize(
    ("code", "faults", "calls"),
    [(errno.ESTALE, 2, 3), (errno.EIO, 1, 2), (errno.EIO, 9, 3), (errno.EACCES, 9, 1)],
)
def test_only_a_passing_io_error_is_retried_and_not_for_ever(monkeypatch, code, faults, calls):
    monkeypatch.setattr("plhpc.store.files.PAUSES", (0, 0))
    made = []

    def flaky():
        made.append(code)
        if len(made) <= faults:
            raise OSError(code, "trouble", "chunk")
        return "done"

    with open_runner(None) as runner:
        if faults < calls:
            assert runner.map("tries", flaky, [()]) == ["done"]
        else:
            with pytest.raises(plhpc.FitError, match="Cannot use chunk: trouble"):
                runner.map("tries", flaky, [()])
    assert len(made) == calls


class Queue:
    """A back end that only notes when it is asked for workers, and when they are given back."""

    def __init__(self):
        self.asked, self.events = threading.Event(), []

    def limited_to_memory(self, task_bytes):
        return self

    @contextmanager
    def connect(self, directory):
        self.events.append("asked")
        self.asked.set()
        try:
            yield Workers(None, str)
        finally:
            self.events.append("given back")


def test_workers_are_asked_for_once_while_the_data_are_read(monkeypatch):
    monkeypatch.setattr(runner_module, "HEAD_START_SECONDS", 0)
    queue = Queue()
    with open_runner(None) as runner:
        with runner.early(queue):
            assert queue.asked.wait(60)
        runner.use(queue)
    assert queue.events == ["asked", "given back"]


def test_a_slip_that_shows_at_once_costs_the_queue_nothing(monkeypatch):
    monkeypatch.setattr(runner_module, "HEAD_START_SECONDS", 60)
    queue = Queue()
    with pytest.raises(plhpc.InputError), open_runner(None) as runner, runner.early(queue):
        raise plhpc.InputError("no such column")
    assert not queue.events


def test_tasks_in_the_calling_process_have_one_blas_thread():
    with open_runner(None) as runner:
        [pools] = runner.map("pools", threadpool_info, [()])
    assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
