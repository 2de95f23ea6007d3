"""Watches the Dask scheduler from inside its event loop, on behalf of another thread.

This is the one place that reads the scheduler's own state, which Dask does not promise to keep.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin
from distributed.scheduler import WorkerState

from plhpc.execution.clusters.network import Contact, try_contact, try_contact_from_worker
from plhpc.execution.clusters.supervision.snapshot import Snapshot, WorkerView
from plhpc.execution.clusters.worker import PEAK_MEMORY

_BUSY_PERCENT = 10
_PROBE_SECONDS, _PROBE_TRIES, _PROBE_EVERY = 10, 3, 60
_SLOW_TRIES = 6  # each twice as long as the last, so about ten minutes in all
_HEARD_SECONDS = 10
_FAILS = {"blocked": "cannot connect to", "slow": "gets no answer from"}
_RETIRE_SECONDS = 30
_NAP_SECONDS = 10  # a longer gap between snapshots means that the driver itself was suspended


@dataclass
class _Record:
    probing: "asyncio.Task[None]"
    active: float  # when it last had no task, a new one, or a busy processor
    task: Any = None
    answers: bool = False  # to the driver
    reached: bool = False
    unreachable: str = ""


@dataclass(frozen=True)
class _Fault:
    contact: Contact
    words: str
    ends: tuple[WorkerState, ...]


def _job_of(state: WorkerState) -> str:
    """A job is named after its workers, less their last "-N"."""
    return "-".join(str(state.name).split("-")[:2])


class Observer(SchedulerPlugin):
    def __init__(self, client: Client, scheduler: Scheduler) -> None:
        self._client, self._scheduler = client, scheduler
        self._records: dict[str, _Record] = {}
        self._arrived: set[str] = set()
        self._finished: set[int] = set()
        self._task_seconds = self._longest_task = 0.0
        self._awake_since = self._last_look = -math.inf
        self._chores: set[asyncio.Task[Any]] = set()
        scheduler.add_plugin(self)

    def snapshot(self) -> Snapshot:
        return self._client.sync(self._snapshot)

    def evict(self, addresses: Collection[str]) -> None:
        """Forget these workers, so that their tasks and results are computed elsewhere."""
        self._client.sync(self._evict, addresses)

    def retire(self, addresses: Collection[str]) -> None:
        """Begin to move the results that these workers hold to others, and then close them."""
        self._client.sync(self._retire, addresses)

    # Dask calls the next four.

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        state = scheduler.workers[worker]
        self._arrived.add(_job_of(state))
        self._records[worker] = _Record(asyncio.create_task(self._probe(state)), time.time())

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        if record := self._records.pop(worker, None):
            record.probing.cancel()

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        if finish == "memory":
            self._finished.add(hash(key))
            spans = (span for span in kwargs.get("startstops", ()) if span["action"] == "compute")
            seconds = sum(span["stop"] - span["start"] for span in spans)
            self._task_seconds += seconds
            self._longest_task = max(self._longest_task, seconds)

    async def before_close(self) -> None:
        for task in (*self._chores, *(record.probing for record in self._records.values())):
            task.cancel()

    async def _snapshot(self) -> Snapshot:
        scheduler, now = self._scheduler, time.time()
        if now - self._last_look > _NAP_SECONDS:
            self._awake_since = now
        self._last_look = now
        known = (state for key, state in scheduler.workers.items() if key in self._records)
        return Snapshot(
            tuple(self._view(state, now) for state in known),
            frozenset(self._arrived),
            len(scheduler.queued) + len(scheduler.unrunnable),
            len(self._finished),
            self._task_seconds,
            self._longest_task,
        )

    def _view(self, state: WorkerState, now: float) -> WorkerView:
        record = self._records[state.address]
        task = next((task.key for task in state.executing or state.processing), None)
        if task is None or task != record.task or state.metrics.get("cpu", 100) >= _BUSY_PERCENT:
            record.active, record.task = now, task
        return WorkerView(
            state.address,
            _job_of(state),
            tasks=len(state.processing),
            task=task,
            silent=now - max(state.last_seen, self._awake_since),
            stalled=now - max(record.active, self._awake_since),
            reached=record.reached,
            unreachable=record.unreachable,
            memory=state.metrics.get(PEAK_MEMORY, 0),
        )

    async def _evict(self, addresses: Collection[str]) -> None:
        for address in addresses:  # "expected" keeps Dask from blaming their tasks
            await self._scheduler.remove_worker(address, stimulus_id="plhpc-evict", expected=True)

    async def _retire(self, addresses: Collection[str]) -> None:
        leaving = self._scheduler.retire_workers(list(addresses), close_workers=True)
        chore = asyncio.create_task(asyncio.wait_for(leaving, _RETIRE_SECONDS))
        self._chores.add(chore)
        chore.add_done_callback(self._end_chore)

    def _end_chore(self, chore: "asyncio.Task[Any]") -> None:
        self._chores.discard(chore)
        if not chore.cancelled():
            chore.exception()  # results that could not be moved are computed again

    async def _probe(self, state: WorkerState) -> None:
        """Keep trying a worker's connections, since Dask retries a blocked one for ever.

        An open port that is slow to answer is most likely on a busy machine, and is given far
        longer. It has a limit too, for a network that passes only small packets.
        """
        record, failures = self._records[state.address], Counter[Contact]()
        while True:
            fault = await self._first_fault(state, record, _PROBE_SECONDS * 2 ** failures["slow"])
            if fault is None:
                record.reached = True
                failures.clear()
                await asyncio.sleep(_PROBE_EVERY)
            elif all(time.time() - end.last_seen < _HEARD_SECONDS for end in fault.ends):
                failures[fault.contact] += 1
                if failures["blocked"] == _PROBE_TRIES or failures["slow"] == _SLOW_TRIES:
                    record.unreachable = fault.words
                    return
                await asyncio.sleep(_PROBE_SECONDS / 10)
            else:  # a worker that is suspended, or busy importing, says nothing of the network
                failures.clear()
                await asyncio.sleep(_PROBE_SECONDS)

    async def _first_fault(
        self, state: WorkerState, record: _Record, seconds: float
    ) -> _Fault | None:
        contact = await try_contact(state.address, seconds, self._scheduler.connection_args)
        if contact != "made":
            words = f"the driver {_FAILS[contact]} its worker at {state.address}"
            return _Fault(contact, words, (state,))
        record.answers = True
        for source, target in self._routes(state, record):
            if (contact := await self._contact(source, target, seconds)) != "made":
                words = f"the worker at {source.address} {_FAILS[contact]} {target.address}"
                return _Fault(contact, words, (source, target))
        return None

    def _routes(self, state: WorkerState, record: _Record) -> list[tuple[WorkerState, WorkerState]]:
        """Try a new host both ways with the oldest, and later what an idle worker is fetching."""
        if record.reached:
            needed = (need for task in state.processing for need in task.dependencies)
            holders = (
                next(iter(n.who_has)) for n in needed if n.who_has and state not in n.who_has
            )
            holder = None if state.executing else next(holders, None)
            return [(state, holder)] if holder else []
        workers, sound = self._scheduler.workers, []
        for address, other in self._records.items():
            if other.answers and not other.unreachable and address in workers:
                if other.reached and workers[address].host == state.host:
                    return []
                sound.append(workers[address])
        oldest = next((each for each in sound if self._records[each.address].reached), sound[0])
        return [] if oldest.host == state.host else [(state, oldest), (oldest, state)]

    async def _contact(self, source: WorkerState, target: WorkerState, seconds: float) -> Contact:
        asking = self._client.run(
            try_contact_from_worker, target.address, seconds, workers=[source.address]
        )
        try:
            answers: dict[str, Contact] = await asyncio.wait_for(asking, 2 * seconds + 5)
        except (OSError, TimeoutError):  # which says nothing of the way between the two
            return "slow"
        return answers.get(source.address, "slow")
