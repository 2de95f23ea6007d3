"""Pooled fitting: one process takes the Newton steps, and each round's evaluations are a graph."""

import weakref
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from itertools import product
from typing import Any, ClassVar, TypeAlias

import numpy as np

from plhpc.estimation.maxima import maximise
from plhpc.estimation.newton import Probe, Solution
from plhpc.estimation.objective import Evaluation, Objective, Rival
from plhpc.estimation.pooling import common_start, summed
from plhpc.execution.graph import Graph
from plhpc.execution.runner import Runner, nested_runner
from plhpc.fitting import tasks
from plhpc.fitting.plan import HELD_BYTES, subfit_bytes
from plhpc.fitting.singles import SingleFits, add_singles, started_from
from plhpc.options import is_pooled
from plhpc.store.base import Store
from plhpc.store.disk import DiskStore
from plhpc.store.journal import Journal

Questions: TypeAlias = Mapping[int, Probe | None]
"""By component, the point at which to evaluate it, or None to ask for its starting values."""


class HeldRows:
    """One bundle's rows in one partition, which a worker keeps ready from round to round.

    Dask sends later tasks to the worker that has it. If it must move, or would take the process
    past HELD_BYTES, the rows are read again.
    """

    _holding: ClassVar["weakref.WeakSet[HeldRows]"] = weakref.WeakSet()

    def __init__(self, store: Store, partition: int) -> None:
        self._store, self._partition = store, partition
        self._objectives: dict[int, Objective] = {}
        self._bytes = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldRows, (self._store, self._partition)

    def answer(self, questions: Questions, singles: Sequence[SingleFits]) -> dict[int, Any]:
        store, sample = self._store, None
        objectives = started_from(store, self._partition, singles)
        answers: dict[int, Any] = {}
        for component, probe in questions.items():
            if (objective := self._objectives.get(component)) is None:
                sample = sample or store.bundle_sample(self._partition, list(questions))
                objective = objectives(component, sample)
                self._hold(component, objective)
            if probe is None:
                answers[component] = objective.start(), objective.rivals, objective.finest
            else:
                answers[component] = objective.evaluate(probe.theta, probe.level)
        return answers

    def _hold(self, component: int, objective: Objective) -> None:
        size = subfit_bytes(self._store.spec, self._partition, component)
        if size + sum(each._bytes for each in list(self._holding)) <= HELD_BYTES:
            self._objectives[component] = objective
            self._bytes += size
            self._holding.add(self)


def solve_as_task(store: Store) -> dict[int, Solution] | None:
    """Run the rounds inside a task, for a graph that its user computes with no driver."""
    if not is_pooled(store.spec.options, len(store.spec.partitions)):
        return None
    with nested_runner() as runner:
        return solve_in_rounds(store, runner)


def solve_in_rounds(store: Store, runner: Runner) -> dict[int, Solution]:
    """Solve components side by side, so that one round serves all that are still moving."""
    rounds = _Rounds(store, runner)
    starts = rounds.ask("starts", dict.fromkeys(rounds.components), _join_starts)
    solvers = {
        c: maximise(np.array(each["theta"]), [Rival(*r) for r in each["rivals"]], each["finest"])
        for c, each in starts.items()
    }
    probes = {c: next(solver) for c, solver in solvers.items()}
    solutions: dict[int, Solution] = {}
    number = 0
    while probes:
        number += 1
        for c, total in rounds.ask(f"sums of round {number}", probes, _join_evaluations).items():
            # The journal gives arrays back as lists.
            fields: Any = {k: np.array(v) if isinstance(v, list) else v for k, v in total.items()}
            try:
                probes[c] = solvers[c].send(Evaluation(**fields))
            except StopIteration as stop:
                solutions[c] = stop.value
                del probes[c]
    return solutions


class _Rounds:
    """Puts questions to every partition, unless the journal has their answers."""

    def __init__(self, store: Store, runner: Runner) -> None:
        self._store, self._runner, spec = store, runner, store.spec
        self._partitions = range(len(spec.partitions))
        self._journal = Journal(
            store.directory, store.digest if isinstance(store, DiskStore) else ""
        )
        places, graph = list(product(self._partitions, range(len(spec.bundles)))), Graph()
        checks = [
            graph.add("check", at, tasks.unfinished, store, *at, anywhere=True) for at in places
        ]
        missing = {c for components in runner.compute(graph, checks) for c in components}
        self.components = sorted(missing)
        """Those that some partition still lacks."""
        graph = Graph()
        rows = [graph.add("rows", (m, b), HeldRows, store, m, anywhere=True) for m, b in places]
        self._rows = dict(zip(places, runner.keep(graph, rows), strict=True))

    def ask(
        self, stage: str, questions: Questions, join: Callable[[list[Any]], dict[str, Any]]
    ) -> dict[int, dict[str, Any]]:
        """Each component's answers, joined over the partitions."""
        keys = {c: _key(c, probe) for c, probe in questions.items()}
        answers = {c: self._journal.recall(key) for c, key in keys.items()}
        by_bundle: dict[int, dict[int, Probe | None]] = defaultdict(dict)
        for c in (c for c, answer in answers.items() if answer is None):
            by_bundle[c // self._store.spec.tiling.bundle][c] = questions[c]
        graph, sums = Graph(self._store.directory), []
        starting = [b for b, own in by_bundle.items() if None in own.values()]
        singles = add_singles(graph, self._store, self._store, starting)
        for b, own in by_bundle.items():
            counts = stage, len(own)
            parts = [
                graph.add(
                    "subfit-round",
                    (m, b),
                    HeldRows.answer,
                    self._rows[m, b],
                    own,
                    singles.get((m, b), []),
                    counts=counts,
                )
                for m in self._partitions
            ]
            sums.append(graph.add("reduce-round", (b,), _join, join, parts))
        if fresh := {c: x for part in self._runner.compute(graph, sums) for c, x in part.items()}:
            self._journal.record({keys[c]: answer for c, answer in fresh.items()})
        return answers | fresh


def _join(
    join: Callable[[list[Any]], dict[str, Any]], parts: Sequence[Mapping[int, Any]]
) -> dict[int, dict[str, Any]]:
    return {component: join([part[component] for part in parts]) for component in parts[0]}


def _key(component: int, probe: Probe | None) -> str:
    """A journal entry answers only the very same question, so a replay cannot go astray."""
    if probe is None:
        return f"{component} start"
    return f"{component} {probe.level} {probe.theta.tobytes().hex()}"


def _join_starts(parts: list[Any]) -> dict[str, Any]:
    thetas, rivals, levels = zip(*parts, strict=True)
    return {
        "theta": common_start(thetas),
        "rivals": [astuple(r) for r in rivals[0]],
        "finest": min(levels),
    }


def _join_evaluations(parts: list[Any]) -> dict[str, Any]:
    return vars(summed(parts))
