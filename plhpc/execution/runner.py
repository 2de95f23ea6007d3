"""Run a batch of independent tasks, in this process or on Dask workers, with progress."""

import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from threadpoolctl import ThreadpoolController

from plhpc.errors import FitError
from plhpc.execution.clusters import Backend, Workers, choose_cluster
from plhpc.execution.progress import Listener, Meter

T = TypeVar("T")
_Batches: TypeAlias = Generator[tuple[list[tuple[int, T]], str], None, None]
"""The (position, result) pairs that have just arrived, and a line on the state of the workers."""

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
    """Runs batches on one back end. Workers start with the first batch that needs them."""

    def __init__(
        self, connect: Callable[[], Workers] | None, listeners: Sequence[Listener]
    ) -> None:
        self._connect, self._listeners = connect, listeners
        self._workers: Workers | None = None

    def run(
        self,
        stage: str,
        task: Callable[..., T],
        calls: Sequence[tuple[Any, ...]],
        *,
        reused: int = 0,
        failed: Callable[[T], bool] | None = None,
        here: bool = False,
    ) -> list[T]:
        """The results of `task(*call)` for each call, in order. An exception ends the batch.

        A task must be safe to repeat, since a worker may die with its result. `reused` counts
        the stage's tasks that need not run, and `failed` picks results to count as failures.
        `here` keeps the batch in this process.
        """
        meter = Meter(stage, len(calls), reused, self._listeners)
        meter.advance()
        if here or self._connect is None or not calls:
            batches = _in_process(task, calls)
        else:
            self._workers = self._workers or self._connect()
            batches = _on_workers(self._workers, stage, task, calls)
        results: dict[int, T] = {}
        with closing(batches):
            for batch, message in batches:
                results.update(batch)
                failures = sum(failed(result) for _, result in batch) if failed else 0
                meter.advance(len(batch), failures, message)
        return [results[position] for position in range(len(calls))]

    @property
    def has_workers(self) -> bool:
        return self._workers is not None


@contextmanager
def open_runner(
    backend: Backend | None, directory: Path | None, listeners: Sequence[Listener] = ()
) -> Iterator[Runner]:
    """A runner on `backend`, or in this process if that is None. It leaves no workers behind."""
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        if backend is None:
            yield Runner(None, listeners)
        else:
            yield Runner(lambda: stack.enter_context(backend.connect(directory)), listeners)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads only slow down the small products of a subfit, and change their rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    """Found once, since looking through the loaded libraries takes longer than a small fit."""
    import scipy.linalg  # noqa: F401  (Numba calls SciPy's copy of BLAS, so it must be loaded)

    return ThreadpoolController()


def _in_process(task: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> _Batches[T]:
    for position, call in enumerate(calls):
        yield [(position, task(*call))], ""


def _on_workers(
    workers: Workers, stage: str, task: Callable[..., T], calls: Sequence[tuple[Any, ...]]
) -> _Batches[T]:
    from distributed import KilledWorker, as_completed

    client, token = workers.client, os.urandom(6).hex()
    keys = [(f"{stage.replace(' ', '_')}-{token}", position) for position in range(len(calls))]
    futures = client.map(task, *zip(*calls, strict=True), key=keys)
    # A future that is dropped from here is forgotten by the cluster too.
    pending = {future: position for position, future in enumerate(futures)}
    arrivals = as_completed(futures, loop=client.loop)
    del futures
    fetcher, pause = ThreadPoolExecutor(max_workers=1), _SHORTEST_PAUSE
    try:
        while pending:
            time.sleep(pause)
            pause = min(1.2 * pause, _LONGEST_PAUSE)
            if not (arrived := arrivals.next_batch(block=False)):
                yield [], workers.check()
                continue
            # A fetch blocks while a dead worker's task is redone, which may be for ever.
            fetch = fetcher.submit(client.gather, arrived)
            while not wait([fetch], _LONGEST_PAUSE).done:
                yield [], workers.check()
            positions = [pending.pop(future) for future in arrived]
            batch = list(zip(positions, fetch.result(), strict=True))
            yield batch, workers.check() if pending else ""
    except KilledWorker:
        raise FitError(
            f"Workers kept dying on one of the {stage}, most likely for lack of memory or time. "
            "Give them more, or use more partitions. Finished work is kept."
        ) from None
    except CancelledError:
        raise FitError(
            f"The cluster stopped before the {stage} were done. Run the same command to resume."
        ) from None
    finally:
        fetcher.shutdown(wait=False)
        if pending and client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending))
