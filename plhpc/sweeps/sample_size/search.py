"""The search for a sample size: each round adds the two sizes on either side of the latest answer.

Sizes come from a fixed ladder, so that a study run again with more replicates reuses its fits.
Every round is an ordinary grid, and the last is the one that the run directory describes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plhpc.errors import InputError
from plhpc.sweeps.performance import Performance
from plhpc.sweeps.record import SUBJECTS_AXIS
from plhpc.sweeps.sample_size.answers import Answer, answers
from plhpc.sweeps.spec import Sweep, parse_sweep
from plhpc.sweeps.validation import CheckedScenario
from plhpc.validation import suggest

_LADDER = [step * 10**power for power in range(7) for step in (10, 14, 20, 30, 40, 50, 70)]
_LONGEST_STEP = 4


def check_target(sweep: Sweep, scenarios: Sequence[CheckedScenario]) -> None:
    """Raise InputError unless every scenario makes the test whose power is wanted."""
    if sweep.header.power is None:
        return
    for checked in scenarios:
        known = [test.label for test in sweep.header.tests]
        known += [estimand.name for estimand in checked.cell.estimands if estimand.tested]
        if (test := sweep.header.power.test) not in known:
            raise InputError(
                f'{sweep.source}, [power]: "{test}" is neither a tested parameter nor one of '
                f"[[tests]]. {suggest(test, known)}"
            )


def widened(sweep: Sweep, scenarios: Sequence[Performance]) -> Sweep | None:
    """Give the next round's sweep, or None once every answer lies between neighbouring sizes."""
    if not sweep.is_search:
        return None
    found = answers(scenarios)
    wanted = [{*each.sizes.tolist(), *_next_sizes(sweep, each)} for each in found]
    if all(len(sizes) == len(each.sizes) for sizes, each in zip(wanted, found, strict=True)):
        return None
    every = set().union(*wanted)
    rules = [rule for rule in sweep.header.exclude if SUBJECTS_AXIS not in rule]
    for each, sizes in zip(found, wanted, strict=True):
        if others := sorted(every - sizes):
            rules.append({**{axis: [v] for axis, v in each.setting.items()}, SUBJECTS_AXIS: others})
    grid = {**sweep.header.grid, SUBJECTS_AXIS: sorted(every)}
    table = {**sweep.table, "grid": grid, "exclude": rules}
    return replace(parse_sweep(table, sweep.source), is_search=True)


def _next_sizes(sweep: Sweep, answer: Answer) -> list[int]:
    if answer.is_null or not any(scenario.converged for scenario in answer.scenarios):
        return []
    assert sweep.header.power is not None
    scenario = sweep.scenarios[answer.scenarios[0].number - 1]
    clusters, partitions = scenario.process.population.clusters, scenario.method.fit.partitions
    least = max(clusters.count if clusters else 0, 0 if partitions == "auto" else partitions)
    most = sweep.header.power.most
    ladder = [*(size for size in _LADDER if least <= size < most), most]
    guess = np.clip(
        answer.curve.subjects, answer.sizes[0] / _LONGEST_STEP, answer.sizes[-1] * _LONGEST_STEP
    )
    above = int(np.searchsorted(ladder, guess))
    sides = ladder[max(above - 1, 0) : above + 1]
    # Until the curve has a crossing, one size is enough to show the way.
    return sides if answer.is_placed else [sides[-1] if answer.curve.subjects else sides[0]]
