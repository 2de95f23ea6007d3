"""The one solver: safeguarded Newton steps, refining the integration until it stops mattering.

The solver is a generator that yields the points it wants and is sent their evaluations. So the
same steps serve one sample in memory and sums over partitions that arrive from a cluster.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.objective import Evaluation

# The Newton decrement g'J⁻¹g is the squared distance to the optimum in standard errors.
CONVERGED = 1e-12
ALL_BUT_CONVERGED = 1e-8
NEARLY_CONVERGED = 1e-3
SETTLED = 1e-6  # close enough to compare two levels of integration
NOISY = 1e-7  # below this, a decrement may be the jitter of nodes that move with the point
INTEGRATION_TOLERANCE = 0.01  # standard errors between the optima of two successive levels
UNSTEADY = 0.06  # the share by which their information may differ; the finer's error is a tenth
ALIKE = 0.015  # the share by which it may differ in a weak direction, to need no finer level
NEAR = 0.02**2  # the most that is left to a last step, where evaluations are integrals
STEADY = 1e-3  # the share by which the information may change over that step
EXACTLY_STEADY = 5e-6  # the same, where evaluations are exact
VANISHED = 1e-9  # far inside what any model takes for a boundary
LEAST_INFORMATION = 1e-6  # a standard error of 1,000 where a change of 1 is large
WEAK_INFORMATION = 0.1  # so little that it may be an artefact, and must be confirmed
FRAIL_INFORMATION = 1.0  # so little that the usual integration can move it by percents
AMPLE_INFORMATION = 50.0  # with less, subjects are few and another pass is cheap
LONGEST_STEP = 2.0
MOST_ITERATIONS = 300

Failure: TypeAlias = Literal["start", "flat", "edge", "stalled", "iterations", "integration"]


@dataclass(frozen=True)
class Probe:
    """A request to evaluate. `last` hints that the solver expects to stop here."""

    theta: Floats
    level: int
    last: bool = False


@dataclass(frozen=True)
class LowerMaximum:
    """The highest of the other maxima that were found."""

    theta: Floats
    drop: float
    """How much lower its log-likelihood is."""
    slopes: tuple[int, ...]
    """The positions of the regression coefficients that may differ there."""


@dataclass(frozen=True)
class Solution:
    """Where the solver stopped."""

    probe: Probe
    """The last point evaluated, at which scores and information are to be taken."""
    evaluation: Evaluation
    theta: Floats
    """(k,) the estimate: one last, small step from `probe`."""
    iterations: int
    integration_error: float
    failure: Failure | None
    direction: Floats
    """(k,) after a failure, the direction of the trouble."""
    lower: LowerMaximum | None = None

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, with what the last step gains."""
        gain = self.evaluation.gradient @ (self.theta - self.probe.theta) / 2
        return self.evaluation.loglik + (0.0 if self.failure else float(gain))


@dataclass(frozen=True)
class _Point:
    probe: Probe
    evaluation: Evaluation
    step: Floats
    decrement: float
    curvature: float
    """The least information in any direction; negative at a saddle."""
    weakest: Floats
    standardiser: Floats | None = None
    """(k, k) S with SS' the inverse of the information, at a point where that is a covariance."""


def _visit(probe: Probe) -> Generator[Probe, Evaluation, _Point]:
    return _examine(probe, (yield probe))


def _examine(probe: Probe, evaluation: Evaluation) -> _Point:
    gradient, information = evaluation.gradient, evaluation.information
    if evaluation.loglik == -math.inf or not math.isfinite(gradient.sum() + information.sum()):
        nowhere = np.zeros_like(probe.theta)
        return _Point(probe, evaluation, nowhere, math.inf, -math.inf, nowhere)

    sign = 1.0
    if math.isnan(evaluation.loglik):
        # Singular values cannot show that a root is a saddle, where the sandwich means nothing.
        sign = math.copysign(1.0, np.linalg.eigvals(information).real.min())
        left, curvatures, axes = np.linalg.svd(information)
        slopes, curvatures, axes = (gradient @ left)[::-1], curvatures[::-1], axes[::-1].T
    else:
        curvatures, axes = np.linalg.eigh(information)
        slopes = gradient @ axes
    moves = slopes / np.maximum(np.abs(curvatures), 1e-6 * LEAST_INFORMATION)
    decrement = float(slopes @ moves)
    if curvatures[0] < -LEAST_INFORMATION:
        # At a saddle the gradient says nothing, but either way along this axis leads uphill.
        moves[0] = math.copysign(max(abs(moves[0]), 0.1), moves[0])
    step = axes @ np.minimum(np.maximum(moves, -LONGEST_STEP), LONGEST_STEP)
    standardiser = axes / np.sqrt(curvatures) if curvatures[0] > LEAST_INFORMATION else None
    least = sign * curvatures[0]
    return _Point(probe, evaluation, step, decrement, least, axes[:, 0], standardiser)


def _change(new: _Point, old: _Point) -> float:
    """The largest share by which the information differs between two points, in any direction."""
    if new.standardiser is None or old.standardiser is None:
        return math.inf
    difference = new.evaluation.information - old.evaluation.information
    return float(
        np.abs(np.linalg.eigvalsh(new.standardiser.T @ difference @ new.standardiser)).max()
    )


def _next_change(here: _Point, before: _Point | None) -> float:
    """Foretell the next step's change in the information from that of the step that led here."""
    if before is None or here.decrement >= before.decrement:
        return math.inf
    return _change(here, before) * math.sqrt(here.decrement / before.decrement)


def _is_one_step_away(here: _Point, before: _Point | None, steady: float = STEADY) -> bool:
    """Whether the step from here ends at the optimum, with the same standard errors.

    A coordinate that the next step mostly undoes may be on its way to a boundary.
    """
    moves = np.abs(here.step)
    if here.decrement >= NEAR or here.curvature < WEAK_INFORMATION:
        return False
    if (moves > 0.2 * np.abs(here.probe.theta)).any():
        return False
    allowed = steady * min(1.0, here.curvature / AMPLE_INFORMATION)
    return float(moves.max()) < allowed and _next_change(here, before) < allowed


def _is_still(here: _Point, before: _Point | None) -> bool:
    """Whether the step changes no coordinate by much of its own size, unless to put it at zero.

    Next to a boundary, standard errors hang on the relative sizes of small coordinates.
    """
    if here.decrement >= SETTLED:
        return False
    share = STEADY if _next_change(here, before) < 2 * STEADY else STEADY / 10
    sizes, moves = np.abs(here.probe.theta), np.abs(here.step)
    vanishes = (sizes < STEADY) & (np.abs(here.probe.theta + here.step) < VANISHED)
    return bool((vanishes | (moves < share * (sizes + STEADY))).all())


def _is_two_steps_away(here: _Point, before: _Point | None) -> bool:
    """Whether the point after this one is likely to be the last.

    Newton's method squares the decrement, so the last step foretells the next one's. Before any
    step, a change of 1 in a working coordinate is taken to change the information by its own size.
    """
    if here.decrement > 2 or here.curvature < WEAK_INFORMATION:
        return False
    if before is None or before.curvature <= 0:
        return math.sqrt(here.decrement) * np.abs(here.step).max() < 0.04
    if here.decrement > 0.05 * before.decrement:  # as slow as on the way to a boundary
        return False
    return here.decrement**3 < 0.02**2 * before.decrement**2


def _unsteadiness(finer: _Point, rougher: _Point) -> float:
    """How far two levels' information differs, if that is too far to trust the finer; else 0.

    Integration can leave an estimate in place and still move its standard error. A weak curvature
    is left to `_confirm`, since it may be on its way to zero.
    """
    if finer.curvature < WEAK_INFORMATION:
        return 0.0
    change = min(_change(finer, rougher), 1.0)
    return change if change > UNSTEADY else 0.0


def _apart(finer: _Point, rougher: _Point) -> float:
    """Standard errors between two levels' optima, from evaluations at one point near both."""
    shift = finer.evaluation.gradient - rougher.evaluation.gradient
    if rougher.decrement == math.inf:
        return math.inf
    moved = _examine(finer.probe, replace(finer.evaluation, gradient=shift))
    return max(math.sqrt(moved.decrement), _unsteadiness(finer, rougher))


def _refine(here: _Point, hasty: bool) -> Generator[Probe, Evaluation, tuple[_Point, float]]:
    """Move to the next level, and say how far its optimum is from this one's, or else NaN.

    In haste the move is also a Newton step. What that step misses follows from the change in the
    information along it, and the rest is integration error. That leaves some doubt, so only a
    clearly small error counts as measured.
    """
    theta, level = here.probe.theta, here.probe.level + 1
    if hasty:
        finer = yield from _visit(Probe(theta + here.step, level, last=True))
        if finer.decrement < 1 and finer.standardiser is not None:
            between = (here.evaluation.information + finer.evaluation.information) / 2
            shift = finer.evaluation.gradient - here.evaluation.gradient + between @ here.step
            error = float(np.linalg.norm(shift @ finer.standardiser))
            doubt = math.sqrt(finer.decrement) * _change(finer, here) / 2
            clear = error + doubt < 0.9 * INTEGRATION_TOLERANCE and not _unsteadiness(finer, here)
            return finer, error if clear else math.nan
        if finer.decrement < 1:
            return finer, math.nan
    finer = yield from _visit(Probe(theta, level, last=not hasty))
    return finer, math.nan if hasty else _apart(finer, here)


def _improves(new: _Point, old: _Point) -> bool:
    if new.decrement == math.inf:
        return False
    if math.isnan(old.evaluation.loglik):
        if new.curvature < 0 < old.curvature:
            return False
        residual, before = new.evaluation.gradient, old.evaluation.gradient
        return bool(residual @ residual < before @ before) or new.decrement < 0.25 * old.decrement
    # Close to the optimum, rounding and integration error drown the gain in log-likelihood.
    closing_in = old.decrement < 0.1 and new.curvature > 0 and new.decrement < 0.8 * old.decrement
    return closing_in or new.evaluation.loglik > old.evaluation.loglik


def _settle(here: _Point, before: _Point | None) -> Generator[Probe, Evaluation, _Point]:
    """Step on until the point is still, or only the jitter of the nodes is left to chase."""
    while not _is_still(here, before):
        nearer = yield from _visit(Probe(here.probe.theta + here.step, here.probe.level, True))
        if not nearer.decrement < 0.5 * here.decrement:
            break
        here, before = nearer, here
    return here


def _confirm(
    here: _Point, before: _Point | None, rougher: _Point | None, finest: int
) -> Generator[Probe, Evaluation, tuple[_Point, bool]]:
    """Whether a weak curvature survives another step and another level, and where to stand.

    On a level ridge all curvature comes from what remains of the gradient. The scores vanish along
    it too, so its sandwich errors would look ordinary. And in a weak direction, an integration
    error that leaves the estimate alone can still move its standard error. If the last
    point on a `rougher` level had the same information, no finer one is needed.
    """
    here, level = (yield from _settle(here, before)), min(here.probe.level + 1, finest)
    if here.curvature < LEAST_INFORMATION:
        return here, False
    if rougher and _change(here, rougher) < ALIKE:
        return here, True
    finer = yield from _visit(Probe(here.probe.theta + here.step, level, True))
    if finer.decrement == math.inf:
        return here, True
    if finer.decrement >= NEAR or finer.curvature < LEAST_INFORMATION:
        return finer, False
    finer = yield from _settle(finer, None)
    allowed = UNSTEADY if level > here.probe.level else 0.01
    return finer, finer.decrement < SETTLED and _change(finer, here) < allowed


def _advance(
    here: _Point, last: bool, tries: int
) -> Generator[Probe, Evaluation, _Point | Failure]:
    """A better point than `here`, or why there is none."""
    theta, level = here.probe.theta, here.probe.level
    trial = yield from _visit(Probe(theta + here.step, level, last))
    if _improves(trial, here):
        return trial
    outside = trial.decrement == math.inf
    if not outside and trial.curvature > 0:
        # Along a curved ridge a long step falls off the side, and the next one climbs back on.
        trial = yield from _visit(Probe(trial.probe.theta + trial.step, level))
        if trial.evaluation.loglik > here.evaluation.loglik and trial.decrement < math.inf:
            return trial
    for shrinkings in range(1, 1 + tries):
        trial = yield from _visit(Probe(theta + here.step * 0.3**shrinkings, level))
        if _improves(trial, here):
            return trial
    return "edge" if outside else "stalled"


def newton(
    start: Floats, finest: int, tolerance: float = CONVERGED, patience: int = MOST_ITERATIONS
) -> Generator[Probe, Evaluation, Solution]:
    """Maximise from `start`, with levels of integration from 0 to `finest`.

    It climbs on level 0, and takes its last step there as the first on level 1. A level is trusted
    once its optimum lies within INTEGRATION_TOLERANCE of the level below's, with nearly the same
    information. That is judged near the optimum, so that the level does not depend on the start.
    On a trusted level it stops once one more step will do, and a weak curvature must then be
    confirmed. From a good start all that takes two evaluations. With a single level, it goes on
    until the decrement is below `tolerance`, or the last step changes next to nothing.

    Any other `tolerance` is for finding a start, whose curvature does not matter.
    """
    here = yield from _visit(Probe(start, 0))
    error, iterations, noise = math.nan if finest else 0.0, 0, 0.0
    failure: Failure | None = "start" if here.decrement == math.inf else None
    before: _Point | None = None  # where the step that led here was taken from
    rougher: _Point | None = None  # the last point that a level was compared with
    alike = False  # whether that level had the same information, at the same point

    while failure is None:
        level, trusted = here.probe.level, error < INTEGRATION_TOLERANCE
        hasty = level == 0 and not trusted
        near = NEARLY_CONVERGED if hasty else NEAR if math.isnan(error) else SETTLED
        if here.curvature < WEAK_INFORMATION:  # the way may be long, and rough levels are cheap
            near = min(near, 10 * SETTLED)
        goal = max(tolerance, noise) if trusted else near
        arrived = here.decrement < goal and here.curvature > -LEAST_INFORMATION
        if finest and (hasty or trusted) and not arrived:
            arrived = (_is_two_steps_away if hasty else _is_one_step_away)(here, before)
            arrived |= trusted and here.curvature > LEAST_INFORMATION and _is_still(here, before)
        elif not (finest or arrived) and here.decrement < ALL_BUT_CONVERGED:
            arrived = _is_one_step_away(here, before, EXACTLY_STEADY)
        weak, before, previous = abs(here.curvature) < WEAK_INFORMATION, None, before
        frail = weak or (level < finest and here.curvature < FRAIL_INFORMATION and not alike)
        if rougher and here.decrement == math.inf:  # the finer level cannot be afforded
            here, failure = rougher, "integration"
        elif abs(here.curvature) < LEAST_INFORMATION and here.decrement < LEAST_INFORMATION:
            failure = "flat"
        elif arrived and trusted and not (frail and tolerance == CONVERGED):
            break
        elif iterations >= patience:
            failure = "iterations"
        elif arrived and trusted:
            here, confirmed = yield from _confirm(here, previous, rougher, finest)
            noise = 0.0
            if confirmed:
                break
        elif arrived and level > 0 and math.isnan(error):
            rougher = yield from _visit(Probe(here.probe.theta, level - 1))
            error, before, alike = _apart(here, rougher), previous, _change(here, rougher) < ALIKE
        elif arrived and level < finest:
            before, rougher = here if hasty else None, here
            here, error = yield from _refine(here, hasty)
        elif arrived:
            failure = "integration"
        elif finest and trusted and here.decrement < NOISY and here.curvature > 0:
            nearer = yield from _visit(Probe(here.probe.theta + here.step, level, last=True))
            if nearer.decrement < 0.8 * here.decrement:
                here, before = nearer, here
            else:
                noise = NOISY
        else:
            last = not hasty and here.decrement < (1.0 if finest else 0.01)
            # So little to gain may be this level's own error, which a search would chase.
            doubtful = level < finest and here.decrement < NEARLY_CONVERGED * 0.1**level
            better = yield from _advance(here, last, tries=1 if doubtful else 9)
            if isinstance(better, _Point):
                here, before = better, here
            elif (better == "stalled" or doubtful) and level < finest:
                here = yield from _visit(Probe(here.probe.theta, level + 1))
                error = error if trusted else math.nan
            else:
                failure = "flat" if weak and here.decrement < LEAST_INFORMATION else better
        iterations += 1

    theta = here.probe.theta if failure else here.probe.theta + here.step
    direction = here.weakest if failure == "flat" else here.step
    return Solution(here.probe, here.evaluation, theta, iterations, error, failure, direction)


def solve(
    evaluate: Callable[[Floats, int, bool], Evaluation],
    start: Floats,
    finest: int,
    tolerance: float = CONVERGED,
    patience: int = MOST_ITERATIONS,
) -> Solution:
    """Run `newton` to its end on an `Objective.evaluate`."""
    return drive(newton(start, finest, tolerance, patience), evaluate)


def drive(
    solver: Generator[Probe, Evaluation, Solution],
    evaluate: Callable[[Floats, int, bool], Evaluation],
) -> Solution:
    """Answer a solver's probes until it stops."""
    probe = next(solver)
    while True:
        evaluation = evaluate(probe.theta, probe.level, probe.last)
        try:
            probe = solver.send(evaluation)
        except StopIteration as stop:
            return stop.value
