"""A sweep's work, from timing a few of its replicates."""

import time
from dataclasses import replace

import numpy as np

from plhpc.execution.runner import one_blas_thread
from plhpc.sweeps.batches import plan_batches, run_batch
from plhpc.sweeps.running import SweepPlan
from plhpc.sweeps.validation import CheckedScenario

_LEAST_TIMED, _LONGEST_REPLICATE = 2.0, 3.0  # seconds by the formulas, of a sweep and of one fit
_LONGEST = 3.0  # no more replicates are tried after these seconds
_PLACES = np.array([4, 0, 6, 2, 5, 1, 7, 3]) / 8 + 1 / 16  # any first few are well spread


def timed_seconds(plan: SweepPlan) -> float:
    """The seconds on one core: the models' formulas, corrected by a trial where that is quick.

    Scenarios are tried in proportion to their shares of the work.
    """
    quick = [each for each in plan.scenarios if each.seconds < _LONGEST_REPLICATE]
    if plan.core_seconds < _LEAST_TIMED or not quick:
        return plan.core_seconds
    quick.sort(key=lambda each: each.seconds)
    work, ratios, spent = np.cumsum([each.seconds for each in quick]), [], 0.0
    with one_blas_thread():
        _time_replicate(quick[0], 1)  # which loads the libraries
        for number, at in enumerate(np.searchsorted(work, _PLACES * work[-1]).tolist(), start=2):
            spent += (seconds := _time_replicate(quick[at], number))
            ratios.append(seconds / quick[at].seconds)
            if spent > _LONGEST:
                break
    return plan.core_seconds * float(np.mean(ratios))


def _time_replicate(scenario: CheckedScenario, number: int) -> float:
    scenario.model.compile()
    [batch], began = plan_batches([scenario], 1, {}, 1), time.thread_time()
    run_batch(replace(batch, replicates=(number,)), None)
    return time.thread_time() - began
