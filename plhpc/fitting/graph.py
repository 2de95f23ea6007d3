"""The Dask graph of a fit, which every back end runs.

    stage (partition) ─► ready ─► single (partition, outcome) ─► subfit (partition, bundle) ─┐
    ┌────────────────────────────────────────────────────────────────────────────────────────┘
    └► reduce (partition) ─► collect ─► weights ─┬► matrices (partition) ─► averaging ─┬► combine
                                                 └► resample (number) ─────────────────┘

Rows and blocks travel through the store, and only small results along the edges. Each edge costs a
connection between two workers, so the subfits all wait for one task and not each for its partition.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product

from plhpc.estimation.newton import Solution
from plhpc.execution.graph import Graph, Node
from plhpc.fitting import reducer, selection, staging, tasks
from plhpc.fitting.singles import add_singles
from plhpc.result import Result
from plhpc.store.base import Store
from plhpc.store.disk import DiskStore, ResultStore
from plhpc.store.journal import Journal
from plhpc.store.record import Record
from plhpc.store.results import write_averaging, write_results
from plhpc.store.spec import FitSpec

FAN_IN = 8
"""The most summaries of bands that one task holds and adds."""


def add_preparation(
    graph: Graph, store: Store, rows: Sequence[staging.WaitingRows]
) -> Node | Store:
    """Stage the rows, and choose among the model's candidates. This gives the store to fit from."""
    ready: Node | Store = store
    if rows:
        counts = "partitions staged", 1
        stages = [
            graph.add("stage", (m,), staging.stage, store, m, waiting, counts=counts)
            for m, waiting in enumerate(rows)
        ]
        ready = graph.add("ready", (), staging.staged, store, after=stages)
    if labels := list(store.spec.model_spec.candidates()):
        counts = "candidates", 1
        fits = [
            graph.add(
                "candidate",
                (n,),
                selection.fit_candidate,
                ready,
                label,
                counts=counts,
                anywhere=True,
            )
            for n, label in enumerate(labels)
        ]
        ready = graph.add("select", (), selection.select_candidate, ready, fits)
    return ready


def add_fit(
    graph: Graph,
    store: Store,
    ready: Node | Store,
    pooled: Node | Mapping[int, Solution] | None,
    keep: bool,
    safeguard: Callable[[Store, Sequence[reducer.PartitionSubfits]], Store] | None = None,
) -> Node:
    """Everything from the subfits to the Result. `keep` says whether to write a run's outputs.

    A `safeguard` sees the subfits before they are weighed, and gives the store to go on with.
    """
    spec = store.spec
    partitions = range(len(spec.partitions))
    subfits: list[list[Node]] = [[] for _ in partitions]
    starting = range(len(spec.bundles) if pooled is None else 0)
    singles = add_singles(graph, store, ready, starting)
    for m, (b, bundle) in product(partitions, enumerate(spec.bundles)):
        own = (
            {c: pooled[c] for c in bundle if c in pooled} if isinstance(pooled, Mapping) else pooled
        )
        counts, arguments = ("subfits", len(bundle)), (ready, m, b, own, singles.get((m, b), []))
        subfits[m].append(
            graph.add("subfit", (m, b), tasks.subfit, *arguments, counts=counts, anywhere=True)
        )

    def add_weights(before: Sequence[Sequence[Node]]) -> tuple[list[Node], Node]:
        nonlocal ready
        collected = [
            graph.add("collect", (m,), reducer.collect, ready, m, after=before[m])
            for m in partitions
        ]
        if safeguard:
            ready = graph.add("safeguard", (), safeguard, ready, collected)
            collected = [
                graph.add("recollect", (m,), reducer.collect, ready, m) for m in partitions
            ]
        return collected, graph.add("weights", (), reducer.weigh, ready, collected)

    if reducer.waits_for_weights(spec):
        collected, weights = add_weights(subfits)
        last = [_add_reduction(graph, spec, ready, m, subfits[m], [weights]) for m in partitions]
    else:
        last = [_add_reduction(graph, spec, ready, m, subfits[m], []) for m in partitions]
        collected, weights = add_weights([[reduction] for reduction in last])

    if keep:
        parts = [
            graph.add("matrices", (m,), reducer.matrices, ready, m, after=[weights], anywhere=True)
            for m in partitions
        ]
        last.append(graph.add("averaging", (), write_averaging, ready, parts))
    last += _add_resamples(graph, spec, ready, weights)
    record = graph.add("combine", (), reducer.combine, ready, collected, after=[weights, *last])
    return graph.add("result", (), _result, record, keep, counts=("results written", 1))


def _add_reduction(
    graph: Graph, spec: FitSpec, store: Node | Store, m: int, subfits: list[Node], after: list[Node]
) -> Node:
    """One task, or for a wide partition one for each band of subjects, summed in a fixed tree."""
    counts, bands = ("reductions", 1), len(spec.bands(m))
    if bands == 1:
        return graph.add(
            "reduce", (m,), reducer.reduce_whole, store, m, subfits, after=after, counts=counts
        )
    needed = graph.add("fitted", (m,), reducer.is_reducible, store, m, subfits, after=after)
    parts = [
        graph.add(
            "reduce-band",
            (m, b),
            reducer.reduce_band,
            store,
            m,
            b,
            needed,
            counts=counts,
            anywhere=True,
        )
        for b in range(bands)
    ]
    while len(parts) > FAN_IN:
        parts = [
            graph.add("reduce-sum", (m, len(parts), at), reducer.add_bands, parts[at : at + FAN_IN])
            for at in range(0, len(parts), FAN_IN)
        ]
    return graph.add("reduce", (m,), reducer.reduce, store, m, parts, counts=counts)


def _add_resamples(graph: Graph, spec: FitSpec, store: Node | Store, weights: Node) -> list[Node]:
    """They wait for the weights, so that none is run for a fit that has failed."""
    if not spec.options.is_resampled:
        return []
    counts = "resamples", 1
    return [
        graph.add(
            "resample",
            (n,),
            tasks.resample,
            store,
            n,
            after=[weights],
            counts=counts,
            anywhere=True,
        )
        for n in range(spec.options.resamples or 0)
    ]


def _result(record: Record, keep: bool) -> Result:
    if not isinstance(store := record.blocks, DiskStore):
        return Result(record)
    blocks = ResultStore(store.directory, store.digest, record.spec)
    result = Result(replace(record, blocks=blocks, directory=store.directory if keep else None))
    if keep:
        from plhpc.report import write_run

        write_results(record, store.directory)
        write_run(result, store.directory)
        Journal.discard(store.directory)
    return result
