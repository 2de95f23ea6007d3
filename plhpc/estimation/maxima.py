"""The highest of several maxima: climb from the usual start, and then from each of its rivals."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.newton import LowerMaximum, Probe, Solution, newton
from plhpc.estimation.objective import Evaluation, Rival

TWO_MAXIMA = "the likelihood has two maxima"
"""Opens the remark of a subfit that found more than one."""
SEPARATE_TERMS = (
    "That happens when a covariate's effect within subjects differs from its trend between them. "
    "Give it two terms: each subject's mean or baseline value, and the change from that"
)

_PATIENCE = 60  # evaluations for a climb that is still below the highest maximum known
TIE = 1e-3  # a climb that failed must be this much higher to discredit one that converged


def maximise(
    start: Floats, rivals: Sequence[Rival], finest: int
) -> Generator[Probe, Evaluation, Solution]:
    """Like `newton`, but also from each of the `rivals`, as changes to the best point so far.

    If a climb fails above every maximum, that failure is the answer: a lower maximum is not the
    estimate.
    """
    best = yield from newton(start, finest)
    found, slopes = [best], sorted({position for rival in rivals for position in rival.slopes})
    for rival in rivals:
        theta = (start if best.failure else best.theta).copy()
        theta[list(rival.positions)] = rival.values
        if solution := (yield from _climb(theta, finest, found, slopes)):
            found.append(solution)
            best = max(found, key=_height)
    lower = [each for each in found if each is not best and each.failure is None]
    if not lower:
        return best
    second = max(lower, key=_height)
    drop = best.evaluation.loglik - second.evaluation.loglik
    return replace(best, lower=LowerMaximum(second.theta, drop, tuple(slopes)))


def _height(solution: Solution) -> float:
    return solution.evaluation.loglik - (TIE if solution.failure else 0.0)


def _climb(
    start: Floats, finest: int, found: Sequence[Solution], slopes: list[int]
) -> Generator[Probe, Evaluation, Solution | None]:
    """Where this start leads, or None once it nears a known maximum or lingers below the best."""
    solver, highest = newton(start, finest), max(map(_height, found))
    probe, below = next(solver), 0
    while below < _PATIENCE and not any(_is_near(probe.theta, each, slopes) for each in found):
        evaluation = yield probe
        below += evaluation.loglik < highest
        try:
            probe = solver.send(evaluation)
        except StopIteration as stop:
            return stop.value
    return None


def _is_near(theta: Floats, solution: Solution, slopes: list[int]) -> bool:
    """Whether the slopes are within a standard error of a maximum.

    The other coordinates cannot tell, since mirror images of a Cholesky factor are the same fit.
    """
    gap = (theta - solution.theta)[slopes]
    information = solution.evaluation.information[np.ix_(slopes, slopes)]
    return solution.failure is None and bool(gap @ information @ gap < 1)
