"""Each outcome fitted alone, as a start for every subfit that holds it.

A fit has two parts. `climb` does most of the work, and its result is only a few numbers. `finish`
takes one more pass from there, which also gives each subject's posterior.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.newton import Solution, solve
from plhpc.models.mixed.closed_form import ClosedForm
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.likelihood import Likelihood, Observed, lower_triangle
from plhpc.models.mixed.packing import pack

_ROUGHEST, _ROUGH = 6.0, 9.0  # precisions for a few subjects, and for all
_FEW = 128  # subjects; at least this many, and an eighth of all, take the first steps
_CLOSE = 8.0  # a decrement from which a step lands well within a standard error
_PATIENCE = 15
_WILD = 30.0
_LEAST_SD = 0.05  # a start at zero would be a saddle


@dataclass(frozen=True)
class Single:
    """An outcome with p parameters and q random effects b = Lz, fitted alone to n subjects."""

    own: Floats
    """(p,)"""
    factor: Floats
    """(q, q) L"""
    means: Floats
    """(q, n) each subject's posterior mean of z."""
    reliabilities: Floats
    """(q, q, n) the prior covariance of z, less each subject's posterior one."""


@dataclass
class Climbed:
    """What the subfits of one outcome share. Without `finished` it is only a few numbers."""

    theta: Floats
    finished: Single | None = None


class Singles:
    """The fits of one sample's outcomes, each made when it is first wanted."""

    def __init__(self, climbed: Mapping[str, Climbed]) -> None:
        self._climbed = dict(climbed)

    def of(
        self, observed: Observed, subjects: int, kind: "type[SingleFit] | None" = None
    ) -> Single:
        climbed = self._climbed.get(observed.outcome.name)
        if climbed is None or climbed.finished is None:
            fit = (kind or SingleFit)(observed, subjects)
            climbed = self._climbed[observed.outcome.name] = climbed or Climbed(fit.climb())
            climbed.finished = fit.finish(climbed.theta)
        return climbed.finished


class SingleFit:
    """One outcome's rows in a sample of `subjects`."""

    def __init__(self, observed: Observed, subjects: int) -> None:
        self._observed, self._subjects = observed, subjects
        self._likelihood = _likelihood(observed, subjects)
        # The more subjects, the further out the log-likelihood is quadratic.
        self._close = max(_CLOSE, subjects / 40)

    def climb(self) -> Floats:
        """Working parameters about a standard error from the maximum, or else a guess."""
        theta = first_steps(self._likelihood, self._subjects)
        solution = _solve(self._likelihood, theta, _ROUGH, self._close)
        return _stepped(self._likelihood, solution, theta)

    def finish(self, theta: Floats) -> Single:
        """The fit, given what `climb` returned."""
        likelihood, n = self._likelihood, self._subjects
        evaluation = likelihood.evaluate(theta, _ROUGH, True)
        if evaluation.loglik == -math.inf:
            theta = _guess(likelihood)
            evaluation = likelihood.evaluate(theta, _ROUGH, True)
        q, factor, means = likelihood.dimension, likelihood.factor(theta), likelihood.effects().T
        reliabilities = means[:, None] * means
        if evaluation.scores is not None and evaluation.loglik > -math.inf:
            # Integration by parts gives E[zz'] = I + L' (the scores of L).
            by_factor = np.zeros((q, q, n))
            by_factor[lower_triangle(q)] = evaluation.scores[:, likelihood.own :].T
            for i, j in zip(*lower_triangle(q), strict=True):
                reliabilities[i, j] -= factor[:, i] @ by_factor[:, j]
                reliabilities[j, i] = reliabilities[i, j]

        last = solve(lambda *_: evaluation, theta, 0, self._close, patience=0)
        theta = _stepped(likelihood, last, theta)
        own, factor = theta[: likelihood.own], likelihood.factor(theta)
        if "thresholds" in self._observed.outcome.response.terms:
            # Slopes that suit this sample may cross in another.
            own = _guess(likelihood)[: len(own)]
        diagonal = factor.diagonal().copy()
        np.fill_diagonal(factor, np.copysign(np.maximum(np.abs(diagonal), _LEAST_SD), diagonal))
        return Single(own, factor, np.ascontiguousarray(means), reliabilities)


def first_steps(likelihood: Likelihood, subjects: int) -> Floats:
    """A guess for one outcome, which a few of its subjects improve if they can."""
    if isinstance(likelihood, ClosedForm):
        return likelihood.start()
    theta, stride = _guess(likelihood), min(8, subjects // _FEW)
    item = likelihood.observed[0]
    kept = np.flatnonzero(item.subject % max(stride, 1) == 0)
    if stride < 3 or len(kept) < _FEW:
        return theta
    columns = {field.name: getattr(item.rows, field.name) for field in fields(item.rows)}
    rows = replace(item.rows, **{k: v[kept] for k, v in columns.items() if v is not None})
    few = Observed(item.outcome, item.subject[kept] // stride, rows)
    fewer = _likelihood(few, int(few.subject[-1]) + 1)
    # A decrement below this could be due to the choice of subjects alone.
    solution = _solve(fewer, theta, _ROUGHEST, tolerance=2.0 * len(theta))
    if solution.iterations == 0 or "thresholds" in item.outcome.response.terms:
        return theta
    return _stepped(likelihood, solution, theta)


def _likelihood(observed: Observed, subjects: int) -> Likelihood:
    if observed.outcome.closed_form:
        return ClosedForm([observed], subjects)
    likelihood = Integrated([observed], pack([(observed.subject, observed.rows)], subjects))
    if likelihood.dimension > 1:
        likelihood.coarsen()
    return likelihood


def _guess(alone: Likelihood) -> Floats:
    own, sd = alone.observed[0].outcome.start(alone.observed[0].rows)
    factor = np.diag([sd] + [sd / 3] * (alone.dimension - 1))
    return np.concatenate([own, factor[lower_triangle(alone.dimension)]])


def _solve(likelihood: Likelihood, theta: Floats, precision: float, tolerance: float) -> Solution:
    return solve(lambda at, *_: likelihood.evaluate(at, precision), theta, 0, tolerance, _PATIENCE)


def _stepped(likelihood: Likelihood, solution: Solution, fallback: Floats) -> Floats:
    """The solver's estimate, or the point before it, if that is fit to start from.

    A coarse rule's own error can keep the solver from settling, but only near the maximum.
    """
    item, lost = likelihood.observed[0], solution.failure in ("start", "flat", "edge")
    for theta in () if lost else (solution.theta, solution.probe.theta):
        if np.abs(theta).max() < _WILD and item.outcome.admits(item.rows, theta[: likelihood.own]):
            return theta
    return fallback
