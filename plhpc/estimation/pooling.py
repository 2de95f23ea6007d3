"""One fit to all partitions together, from evaluations summed over them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.block import Block
from plhpc.estimation.maxima import maximise
from plhpc.estimation.newton import Solution, drive
from plhpc.estimation.objective import Evaluation, Objective
from plhpc.estimation.subfit import make_block


def common_start(starts: Sequence[Floats]) -> Floats:
    """The median ignores a small partition's wild start, and keeps ordered values in order."""
    return np.median(starts, axis=0)


def summed(evaluations: Sequence[Evaluation]) -> Evaluation:
    substitutes = [each.substitute for each in evaluations if each.substitute is not None]
    logliks = [evaluation.loglik for evaluation in evaluations]
    return Evaluation(
        # The NaN of estimating equations must not hide a partition for which the point is outside.
        loglik=-math.inf if -math.inf in logliks else sum(logliks),
        gradient=np.sum([evaluation.gradient for evaluation in evaluations], axis=0),
        information=np.sum([evaluation.information for evaluation in evaluations], axis=0),
        substitute=np.sum(substitutes, axis=0) if substitutes else None,
    )


def solve_pooled(objectives: Sequence[Objective]) -> Solution:
    """Solve one component, with every partition at hand."""

    def evaluate(theta: Floats, level: int, _scores: bool) -> Evaluation:
        return summed([objective.evaluate(theta, level) for objective in objectives])

    start = common_start([objective.start() for objective in objectives])
    finest = min(objective.finest for objective in objectives)
    return drive(maximise(start, objectives[0].rivals, finest), evaluate)


def pooled_block(
    objective: Objective, solution: Solution, share: float, names: Sequence[str]
) -> Block:
    """A partition's block: the common estimate, its own scores, and its `share` of the total J.

    A weights the partition by the same share, so the two cancel in A'J⁻¹ and the reducer gives
    the unpartitioned covariance. A partition's own J need not even be invertible.
    """
    own = objective.evaluate(solution.probe.theta, solution.probe.level, True)
    assert own.scores is not None
    total = solution.evaluation.reported_information
    part = replace(own, information=share * total, substitute=None)
    return make_block(objective, replace(solution, evaluation=part), own.scores, names)
