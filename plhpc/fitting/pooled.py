"""Pooled fitting: the driver takes the Newton steps, and each round's evaluations are tasks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from plhpc.estimation.maxima import maximise
from plhpc.estimation.newton import Probe, Solution
from plhpc.estimation.objective import Evaluation, Rival
from plhpc.estimation.pooling import common_start, summed
from plhpc.execution.runner import Runner
from plhpc.fitting import tasks
from plhpc.store.base import Store
from plhpc.store.journal import Journal


def solve_in_rounds(
    store: Store, components: Sequence[int], runner: Runner, journal: Journal
) -> dict[int, Solution]:
    """Solve components side by side, so that one round serves all that are still moving."""
    partitions = range(len(store.spec.partitions))

    def over_partitions(
        stage: str,
        task: Callable[..., Any],
        questions: Mapping[int, tuple[Probe, ...]],
        join: Callable[[list[Any]], dict[str, Any]],
    ) -> dict[int, dict[str, Any]]:
        """Each component's joined answers, from the journal or else from a task a partition."""
        keys = {c: _key(c, *question) for c, question in questions.items()}
        answers = {c: journal.recall(key) for c, key in keys.items()}
        new = [c for c, answer in answers.items() if answer is None]
        if new:
            calls = [(store, m, c, *questions[c]) for c in new for m in partitions]
            reused = (len(questions) - len(new)) * len(partitions)
            results = iter(runner.run(stage, task, calls, reused=reused))
            answers |= {c: join([next(results) for _ in partitions]) for c in new}
            journal.record({keys[c]: answers[c] for c in new})
        return answers

    starts = over_partitions("starts", tasks.start, dict.fromkeys(components, ()), _join_starts)
    solvers = {
        c: maximise(np.array(each["theta"]), [Rival(*r) for r in each["rivals"]], each["finest"])
        for c, each in starts.items()
    }
    probes = {c: (next(solver),) for c, solver in solvers.items()}
    solutions: dict[int, Solution] = {}
    number = 0
    while probes:
        number += 1
        sums = over_partitions(f"sums of round {number}", tasks.evaluate, probes, _join_evaluations)
        for c, total in sums.items():
            # The journal gives arrays back as lists.
            fields: Any = {k: np.array(v) if isinstance(v, list) else v for k, v in total.items()}
            try:
                probes[c] = (solvers[c].send(Evaluation(**fields)),)
            except StopIteration as stop:
                solutions[c] = stop.value
                del probes[c]
    return solutions


def _key(component: int, probe: Probe | None = None) -> str:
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
