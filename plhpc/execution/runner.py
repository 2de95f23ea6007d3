"""Run graphs, in this process or on Dask workers, with progress."""

import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dask.local import get_sync
from threadpoolctl import ThreadpoolController

from plhpc.errors import FitError
from plhpc.execution.clusters import Backend, Workers, choose_cluster
from plhpc.execution.graph import PULSE, Graph, Node, Tally
from plhpc.execution.progress import Listener, Stages
from plhpc.execution.signals import interruptible, uninterrupted
from plhpc.pulse import listening

if TYPE_CHECKING:
    from distributed import Future

T = TypeVar("T")

HEAD_START_SECONDS = 0.5
"""Most slips in a job show within this much reading, and should not cost the queue a job."""
IDLE_WORKER_BYTES = 300_000_000
"""Python with NumPy, Numba and Dask loaded."""
LOCAL_CLUSTER_SECONDS = 15.0
"""Work of less than this on one core does not repay the seconds that workers take to start."""
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.005, 0.25


def default_backend(core_seconds: float, tasks: int) -> Backend | None:
    """Where work runs when the user has not said: on a local cluster, or (None) in this process."""
    if core_seconds < LOCAL_CLUSTER_SECONDS or tasks < 2:
        return None
    local = choose_cluster("local")
    return local if local.worker_count > 1 else None


class Runner:
    """Runs graphs on its workers, or in this process while it has none."""

    def __init__(self, directory: Path | None = None, listeners: Sequence[Listener] = ()) -> None:
        self.workers: Workers | None = None
        self._directory, self._listeners, self._stack = directory, listeners, ExitStack()

    def use(self, backend: Backend | None) -> None:
        """Ask a back end for workers, unless that was done `early`. This does not wait for them."""
        if backend is not None and self.workers is None:
            self._stack.enter_context(interruptible())
            self.workers = self._stack.enter_context(backend.connect(self._directory))

    @contextmanager
    def early(self, backend: Backend | None) -> Iterator[None]:
        """Ask for workers while the block runs, so that their wait in a queue overlaps it.

        A back end that fits the number of its workers to the size of the tasks has to wait.
        """
        if backend is None or backend.limited_to_memory(sys.maxsize) != backend:
            yield
            return

        def use() -> None:
            with suppress(Exception):  # the caller's own `use` tries again, and meets the fault
                self.use(backend)

        self._stack.enter_context(interruptible())  # which only the main thread can
        timer = threading.Timer(HEAD_START_SECONDS, use)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            with uninterrupted():
                timer.join()

    def close(self) -> None:
        self._stack.close()

    def compute(self, graph: Graph, outputs: Sequence[Node]) -> list[Any]:
        """The results of some of a graph's tasks. An exception in any task ends the graph."""
        return self._run(graph, outputs, fetch=True)

    def keep(self, graph: Graph, outputs: Sequence[Node]) -> list[Any]:
        """Leave results on the workers. What this returns stands for them in later graphs."""
        return self._run(graph, outputs, fetch=False)

    def map(self, stage: str, task: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
        """The results of `task(*call)` for each call, in order. Earlier calls start first."""
        graph, name = Graph(), stage.split()[0]
        nodes = [
            graph.add(name, (number,), task, *call, counts=(stage, 1), anywhere=True)
            for number, call in enumerate(calls)
        ]
        return self.compute(graph, nodes)

    def _run(self, graph: Graph, outputs: Sequence[Node], fetch: bool) -> list[Any]:
        if not outputs:
            return []
        totals: Counter[str] = Counter()
        for stage, items in graph.counted.values():
            totals[stage] += items
        stages, keys = Stages(totals, self._listeners), [str(node.key) for node in outputs]

        def count(key: str, result: object) -> None:
            if key in graph.counted:
                stage, items = graph.counted[key]
                tally = result if isinstance(result, Tally) else Tally()
                stages.meters[stage].advance(items, tally.reused, tally.failed)

        def after_task(key: str, result: object, *_: object) -> None:
            if key in graph.counted:
                count(key, result)
                stages.report()

        stages.report()
        if self.workers is None:
            callbacks = [(None, None, None, after_task, None)]
            with listening(stages.report):
                return list(get_sync(graph.tasks, keys, callbacks=callbacks))
        return _on_workers(self.workers, graph, keys, fetch, count, stages.report)


@contextmanager
def open_runner(directory: Path | None, listeners: Sequence[Listener] = ()) -> Iterator[Runner]:
    """A runner for the run in `directory`. It leaves no workers behind."""
    with one_blas_thread(), closing(Runner(directory, listeners)) as runner:
        yield runner


@contextmanager
def nested_runner() -> Iterator[Runner]:
    """For a task that runs graphs of its own: on its worker's cluster, or else in its thread."""
    from distributed import get_worker, worker_client

    runner = Runner()
    try:
        get_worker()
    except ValueError:
        yield runner
        return
    with worker_client() as client:
        runner.workers = Workers(client, lambda: "")
        yield runner


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads only slow down the small products of a subfit, and change their rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    """Found once, since looking through the loaded libraries takes longer than a small fit."""
    import scipy.linalg  # noqa: F401  (Numba calls SciPy's copy of BLAS, so it must be loaded)

    return ThreadpoolController()


def _on_workers(
    workers: Workers,
    graph: Graph,
    keys: list[str],
    fetch: bool,
    count: Callable[[str, object], None],
    report: Callable[[str], None],
) -> list[Any]:
    from distributed import KilledWorker, as_completed

    client, watched = workers.client, list(dict.fromkeys([*keys, *graph.counted]))
    # A future that is dropped from here is forgotten by the cluster, once no task needs it.
    pending = dict(zip(watched, client.get(graph.tasks, watched, sync=False), strict=True))
    outputs = [pending[key] for key in keys]
    arrivals = as_completed(pending.values(), loop=client.loop)
    fetcher, pause = ThreadPoolExecutor(max_workers=1), _SHORTEST_PAUSE
    pulse: deque[str] = deque(maxlen=1)  # the last word from a long task, until any task ends
    client.subscribe_topic(PULSE, lambda event: pulse.append(event[1]))

    def gather(futures: list["Future[Any]"]) -> list[Any]:
        """A fetch blocks while a dead worker's task is redone, which may be for ever."""
        fetching = fetcher.submit(client.gather, futures)
        while not wait([fetching], _LONGEST_PAUSE).done:
            report(workers.check())
        return fetching.result()

    try:
        while pending:
            time.sleep(pause)
            pause = min(1.2 * pause, _LONGEST_PAUSE)
            arrived = [pending.pop(future.key) for future in arrivals.next_batch(block=False)]
            telling = [
                f for f in arrived if f.type is Tally or f.status not in ("finished", "lost")
            ]
            told = dict(zip(telling, gather(telling) if telling else (), strict=True))
            for future in arrived:
                count(future.key, told.get(future))
            if arrived:
                pulse.clear()
            report((workers.check() or "".join(pulse.copy())) if pending else "")
        return gather(outputs) if fetch else outputs
    except KilledWorker as error:
        raise FitError(
            f"Workers kept dying on a {str(error.task).partition('-')[0]} task, most likely for "
            "lack of memory or time. Give them more, or use more partitions. Finished work is kept."
        ) from None
    except CancelledError:
        raise FitError(
            "The cluster stopped before the run was done. Run the same command to resume."
        ) from None
    finally:
        fetcher.shutdown(wait=False)
        with suppress(Exception):  # the client may have closed
            client.unsubscribe_topic(PULSE)
        for future in pending.values():  # a traceback would keep them, and their tasks, alive
            future.release()
