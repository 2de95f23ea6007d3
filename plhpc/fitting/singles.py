"""The `single` tasks: each outcome is fitted alone once a partition, and starts all its subfits.

They store nothing. A subfit that is not handed one of them finds the very same start itself.
"""

import pickle
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from plhpc.execution.graph import Graph, Node
from plhpc.models.sharing import Objectives, SharesStarts, objectives_of
from plhpc.store.base import Store

SingleFits: TypeAlias = Mapping[int, Sequence[bytes]]
"""By partition, pickles of fits by outcome. Dask would send and unpack each small array apart."""
_MOST_GATHERED = 250_000  # subjects times outcomes; every worker then fetches up to 12 MB


def add_singles(
    graph: Graph, store: Store, ready: Node | Store, bundles: Sequence[int]
) -> dict[tuple[int, int], list[Node]]:
    """Add the fits that these bundles share. This gives those that each (partition, bundle) needs.

    An outcome that only one bundle holds is left to it. Where subfits are fused, so are these, and
    one task gathers them all. A worker then fetches once, and not from a new peer for every task.
    """
    spec, model = store.spec, store.model
    users: dict[str, dict[int, int]] = {}  # by outcome and bundle, a component that holds it
    for b in bundles:
        for component in spec.bundles[b]:
            for outcome in model.singles(component) if isinstance(model, SharesStarts) else ():
                users.setdefault(outcome, {}).setdefault(b, component)
    shared, size = [outcome for outcome in users if len(users[outcome]) > 1], spec.tiling.bundle
    whole = size == 1 or spec.layout.subjects * len(shared) <= _MOST_GATHERED

    needs: dict[tuple[int, int], list[Node]] = {
        (m, b): [] for m in range(len(spec.partitions)) for b in bundles
    }
    added = []
    for number, at in enumerate(range(0, len(shared), size)):
        outcomes = tuple(shared[at : at + size])
        waiting = {b: component for name in outcomes for b, component in users[name].items()}
        witnesses = waiting[min(waiting)], waiting[max(waiting)]
        for m in range(len(spec.partitions)):
            node = graph.add(
                "single", (m, number), single, ready, m, outcomes, witnesses, whole, anywhere=True
            )
            added.append(node)
            for b in waiting:
                needs[m, b].append(node)
    if size > 1 and added:
        starts = graph.add("starts", (), _gather, added)
        return {place: [starts] for place in needs}
    return needs


def _gather(singles: Sequence[SingleFits]) -> SingleFits:
    partitions = {partition for fits in singles for partition in fits}
    return {m: [packed for fits in singles for packed in fits.get(m, ())] for m in partitions}


def single(
    store: Store, partition: int, outcomes: Sequence[str], witnesses: Sequence[int], whole: bool
) -> SingleFits:
    """Fit some outcomes alone, unless the first and the last subfit that wait for them are done.

    Then an earlier run has most likely done the rest too, and checking would cost more than a fit.
    """
    if all(store.finished_subfits(partition, [component]) for component in witnesses):
        return {}
    model, sample = store.model, store.outcome_sample(partition, outcomes)
    assert isinstance(model, SharesStarts)
    fits = {outcome: model.fit_single(outcome, sample, whole) for outcome in outcomes}
    return {partition: [pickle.dumps(fits)]}


def started_from(store: Store, partition: int, singles: Sequence[SingleFits]) -> Objectives:
    """One partition's objectives, given the results of some `single` tasks."""
    own: dict[str, object] = {}
    for fits in singles:
        for packed in fits.get(partition, ()):
            own |= pickle.loads(packed)
    return objectives_of(store.model, own)
