"""From an objective to a block: solve, then move everything to the reported scale."""

from collections.abc import Sequence

import numpy as np

from plhpc.design import Booleans, Floats
from plhpc.estimation.block import Block
from plhpc.estimation.maxima import SEPARATE_TERMS, TIE, TWO_MAXIMA, maximise
from plhpc.estimation.newton import Failure, LowerMaximum, Solution, drive
from plhpc.estimation.objective import Evaluation, Objective, Reorderable, Reparameterisation
from plhpc.pulse import begin_pass

_CAUSES: dict[Failure, str] = {
    "start": "the likelihood is zero at the starting values",
    "flat": "the data do not determine {}. Look for separation, or a category or covariate "
    "value that never occurs",
    "edge": "{} ran to the edge of the possible values. Look for separation, or a category that "
    "never occurs",
    "stalled": "no step improves the fit, though {} had not settled",
    "iterations": "{} had not settled at the limit on iterations",
    "integration": "the finest integration still moves {}",
}


def fit_block(objective: Objective, names: Sequence[str]) -> Block:
    """Fit one component. `names` are its r reported parameters', for messages."""
    objective, start = begin(objective)
    solution = _solve(objective, start)
    if (
        solution.failure
        and isinstance(objective, Reorderable)
        and (other := objective.reordered(solution.theta))
    ):
        again = _solve(other, other.start())
        if not again.failure and again.loglik > solution.loglik - TIE:
            objective, solution = other, again
    scores = solution.evaluation.scores
    if scores is None:
        scores = objective.evaluate(solution.probe.theta, solution.probe.level, True).scores
    assert scores is not None
    return make_block(objective, solution, scores, names)


def begin(objective: Objective) -> tuple[Objective, Floats]:
    """The objective to solve on one sample, and where to start."""
    if isinstance(objective, Reorderable):
        return objective.suited()
    return objective, objective.start()


def _solve(objective: Objective, start: Floats) -> Solution:
    def evaluate(theta: Floats, level: int, scores: bool) -> Evaluation:
        begin_pass()
        return objective.evaluate(theta, level, scores)

    return drive(maximise(start, objective.rivals, objective.finest), evaluate)


def make_block(
    objective: Objective, solution: Solution, scores: Floats, names: Sequence[str]
) -> Block:
    """Translate a solution, and its (subjects, k) working scores, to the reported scale."""
    reported = objective.reparameterise(solution.theta)
    r, k = reported.jacobian.shape
    jacobian, information, inverse = np.zeros((r, k)), np.zeros((k, k)), np.zeros((k, k))
    reported_scores = np.zeros(scores.shape)

    if solution.failure:
        message = _CAUSES[solution.failure].format(_culprits(reported, solution.direction, names))
        causes = [message, reported.advice, _lower_maximum(objective, solution, names)]
        message = ". ".join(filter(None, causes))
    else:
        message = "; ".join(
            filter(None, [reported.remark, _two_maxima(objective, solution, names)])
        )
        moving = ~reported.held
        working = solution.evaluation.reported_information[moving][:, moving]
        free = _free_parameters(reported.jacobian[:k, moving])
        forward = reported.jacobian[:k][free][:, moving]
        sizes = np.abs(forward).max(axis=1)
        backward = np.linalg.inv(forward / sizes[:, None]) / sizes

        square = np.ix_(free, free)
        np.fill_diagonal(information, 1.0)
        information[square] = backward.T @ working @ backward
        inverse[square] = forward @ np.linalg.solve(working, forward.T)
        jacobian[:, free] = reported.jacobian[:, moving] @ backward
        jacobian[square] = np.eye(len(forward))
        to_reported = np.zeros((k, k))
        to_reported[np.ix_(moving, free)] = backward
        reported_scores = scores @ to_reported

    return Block(
        status="failed" if solution.failure else "boundary" if reported.held.any() else "converged",
        message=message,
        estimate=reported.values,
        boundary=reported.boundary,
        jacobian=jacobian,
        information=information,
        inverse=inverse,
        scores=reported_scores,
        loglik=solution.loglik,
        iterations=solution.iterations,
        integration_error=solution.integration_error,
    )


def _two_maxima(objective: Objective, solution: Solution, names: Sequence[str]) -> str:
    if solution.lower is None:
        return ""
    name, here, there = _disputed(objective, solution.theta, solution.lower, names)
    return (
        f"{TWO_MAXIMA}, with {name} at {here:.4g} and at {there:.4g}, where the log-likelihood is "
        f"{solution.lower.drop:.4g} lower"
    )


def _lower_maximum(objective: Objective, solution: Solution, names: Sequence[str]) -> str:
    """What to add when the solver failed above a maximum."""
    if solution.lower is None:
        return ""
    name, _, there = _disputed(objective, solution.theta, solution.lower, names)
    return f"There is a lower maximum, with {name} at {there:.4g}. {SEPARATE_TERMS}"


def _disputed(
    objective: Objective, theta: Floats, lower: LowerMaximum, names: Sequence[str]
) -> tuple[str, float, float]:
    """The coefficient that differs most at a lower maximum, and its values here and there."""
    here, there = objective.reparameterise(theta), objective.reparameterise(lower.theta)
    slopes = ~np.delete(here.jacobian, lower.slopes, axis=1).any(axis=1)
    gaps = np.abs(_unit_rows(here.jacobian) @ (theta - lower.theta))
    worst = int(np.where(slopes, gaps, 0.0).argmax())
    return names[worst], here.values[worst], there.values[worst]


def _unit_rows(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def _free_parameters(jacobian: Floats) -> Booleans:
    """(k,) which reported parameters stay free, given their (k, f) derivative on the boundary.

    Late ones give way first: at a correlation of 1 the covariance follows from the deviations.
    """
    k, moving = jacobian.shape
    free = np.ones(k, dtype=bool)
    if moving < k:
        constraints = np.linalg.svd(_unit_rows(jacobian))[0][:, moving:]
        for _ in range(k - moving):
            involvement = np.linalg.norm(constraints, axis=1)
            bound = np.flatnonzero(involvement > 0.3 * involvement.max())[-1]
            free[bound] = False
            used = constraints[bound] / involvement[bound]
            constraints = constraints - np.outer(constraints @ used, used)
    return free


def _culprits(reported: Reparameterisation, direction: Floats, names: Sequence[str]) -> str:
    """The parameters that move most along a working direction."""
    movement = np.abs(_unit_rows(reported.jacobian[: len(direction)]) @ direction)
    worst = np.argsort(-movement, kind="stable")[:4]
    return ", ".join(names[i] for i in worst if movement[i] >= 0.3 * movement.max())
