"""A fit's work, from timing a few of its subfits on a sample of subjects.

The cost of an integral depends on the deviations and correlations that are to be estimated, so no
formula in the sizes alone can foresee it.
"""

import time
from contextlib import suppress

import numpy as np

from plhpc.design import Sample
from plhpc.estimation.maxima import maximise
from plhpc.estimation.subfit import begin
from plhpc.execution.runner import one_blas_thread
from plhpc.fitting.plan import core_seconds
from plhpc.fitting.prepare import PreparedFit
from plhpc.models.base import Model

_SHARE, _LONGEST = 0.1, 3.0  # of the work, and in seconds: no more subfits are tried after either
_MOST_SUBFITS = 8
_SECONDS_A_SUBFIT, _FEWEST_SUBJECTS = 0.3, 50  # by the formula; they set the size of the sample
_MOST_PASSES = 12  # a sample may lack a maximum that all the subjects together have


def timed_seconds(fit: PreparedFit) -> float:
    """The whole fit's seconds on one core: the model's formula, corrected by a trial."""
    model, guess, rng = fit.model, core_seconds(fit.spec, fit.model), np.random.default_rng(0)
    sizes = [partition.subjects for partition in fit.spec.partitions]
    whole, measured, expected = fit.prepared.sample(int(np.argmax(sizes))), 0.0, 0.0
    model.compile()
    with one_blas_thread():
        for component in rng.permutation(len(model.components))[:_MOST_SUBFITS].tolist():
            subjects = whole.subjects
            while subjects >= 2 * _FEWEST_SUBJECTS and (
                model.cost(component, subjects // 2) > _SECONDS_A_SUBFIT
            ):
                subjects //= 2
            sample = whole.take(np.sort(rng.choice(whole.subjects, subjects, replace=False)))
            passes = _MOST_PASSES * (1 if subjects < whole.subjects else 5)
            measured += _time_subfit(model, component, sample, passes)
            expected += model.cost(component, subjects)
            if measured > min(_LONGEST, _SHARE * guess * measured / expected):
                break
    return guess * measured / expected


def _time_subfit(model: Model, component: int, sample: Sample, passes: int) -> float:
    """Time a subfit in processor seconds, which other work on the machine hardly changes."""
    began = time.thread_time()
    objective, start = begin(model.objective(component, sample))
    solver = maximise(start, objective.rivals, objective.finest)
    with suppress(StopIteration):
        probe = next(solver)
        for _ in range(passes):
            probe = solver.send(objective.evaluate(probe.theta, probe.level, probe.last))
    return time.thread_time() - began
