"""A fit as one `Delayed` for its user to compute. Tasks do here what a driver does elsewhere."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from plhpc.errors import warn
from plhpc.execution.driver import driving
from plhpc.execution.graph import Graph
from plhpc.execution.runner import nested_runner
from plhpc.fitting.automatic import as_pooled_before, pool_instead
from plhpc.fitting.graph import add_fit, add_preparation
from plhpc.fitting.plan import make_plan, require_disk
from plhpc.fitting.pooled import solve_as_task
from plhpc.fitting.prepare import prepare
from plhpc.fitting.reducer import PartitionSubfits, objection
from plhpc.fitting.run import compute_fit
from plhpc.fitting.stores import in_run_directory
from plhpc.job import Job
from plhpc.options import is_pooled, may_pool
from plhpc.result import Result, record_of
from plhpc.store.base import Store
from plhpc.store.directory import check_same_run
from plhpc.store.disk import DiskStore
from plhpc.store.status import Status, write_status

if TYPE_CHECKING:
    from dask.delayed import Delayed


def graph_of(job: Job, out: Path) -> "Delayed":
    """Read and check the data, and give the graph of all the rest for someone else to compute."""
    with driving(out, job.shared) as driver:
        fit = prepare(job, driver.scratch)
        check_same_run(out, "fit", fingerprint := fit.fingerprint())
        require_disk(make_plan(fit.spec, fit.model), out)
        store, rows = in_run_directory(driver, job, fit, fingerprint)
        fit.model.compile()
        driver.is_handed_on = True
    graph, pooled = Graph(store.directory), None
    ready = add_preparation(graph, store, rows)
    safeguard = _pool_if_unsafe if may_pool(store.spec.options, len(rows)) else None
    if safeguard:
        ready = graph.add("recall", (), _as_left, ready)
    if safeguard or is_pooled(store.spec.options, len(rows)):
        pooled = graph.add("rounds", (), solve_as_task, ready)
    result = add_fit(graph, store, ready, pooled, keep=True, safeguard=safeguard)
    return graph.delayed(graph.add("finish", (), _finish, store, result))


def _as_left(store: DiskStore) -> Store:
    """A graph may be computed again, after it has turned to pooling."""
    return store.with_spec(as_pooled_before(store.spec, store.directory))


def _pool_if_unsafe(store: Store, partitions: Sequence[PartitionSubfits]) -> Store:
    """Do what a driver would on finding that automatic partitions should not be averaged."""
    if reason := objection(store, partitions):
        with nested_runner() as runner:
            compute_fit(store := pool_instead(store, reason), [], runner, keep=False)
    return store


def _finish(store: DiskStore, result: Result) -> Result:
    """Do what a driver would at the end of a run."""
    subfits = len(record_of(result).receipts)
    write_status(store.directory, Status("complete", "subfits", subfits, total=subfits))
    for message in result.warnings:
        warn(message)
    return result
