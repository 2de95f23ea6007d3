"""One component of a mixed model, as the solver sees it."""

import math
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from plhpc.design import Booleans, Floats, Sample
from plhpc.estimation.newton import CONVERGED, solve
from plhpc.estimation.objective import Evaluation, Reparameterisation
from plhpc.models.mixed.closed_form import ClosedForm
from plhpc.models.mixed.conditional import Conditional, integrated_outcomes
from plhpc.models.mixed.coordinates import Coordinates, idle_directions
from plhpc.models.mixed.huge_counts import scale_down
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.likelihood import Likelihood, Observed
from plhpc.models.mixed.packing import pack
from plhpc.models.mixed.pivoted import Pivoted
from plhpc.models.mixed.singles import Singles, first_steps
from plhpc.models.mixed.starts import join
from plhpc.models.mixed.strata import rivals_of

PRECISIONS = (11.25, 13.75, 16.5, 19.5, 24.0, 30.0, 37.0)
"""By level, the log of the relative error that the lattice aims at for 1,000 subjects, negated."""

_DIFFERENCE = 1e-6
_CLOSE, _PATIENCE = 0.03, 25  # the decrement at which pivots are chosen, and the most steps to it


def precision_at(level: int, coordinates: Coordinates) -> float:
    """Integration errors add up over subjects, and so grow as their root in standard errors.

    Those of the information do not shrink with fewer subjects, so only level 0 is eased for them.
    """
    everyone = max(outcome.response.subjects for outcome in coordinates.outcomes)
    return PRECISIONS[level] + math.log(max(everyone, 1000 if level else 100) / 1000) / 2


class MixedObjective:
    """The likelihood of a component's outcomes over the `chosen` rows of a sample."""

    def __init__(
        self,
        coordinates: Coordinates,
        sample: Sample,
        chosen: Booleans,
        points: int,
        singles: Singles | None = None,
    ) -> None:
        self._subjects, self._points = sample.subjects, points
        self._singles = singles or Singles({})
        self._usable = [sample.usable(o.response) & chosen for o in coordinates.outcomes]
        self._observed = [
            Observed(outcome, sample.subject[usable], outcome.rows(sample, usable))
            for outcome, usable in zip(coordinates.outcomes, self._usable, strict=True)
        ]
        self._arrange(coordinates)

    def _arrange(self, coordinates: Coordinates) -> None:
        self._coordinates, points = coordinates, self._points
        self.rivals = rivals_of([coordinates.outcomes[m] for m in coordinates.order])
        observed, self._excesses = scale_down([self._observed[m] for m in coordinates.order])
        self.likelihood = self._likelihood_of(observed, points)
        exact = points or isinstance(self.likelihood, ClosedForm)
        self.finest = 0 if exact else len(PRECISIONS) - 1
        self._last: tuple[Floats, Floats] | None = None

    def reordered(self, theta: Floats) -> Self | None:
        if (coordinates := self._coordinates.reordered(theta)) is None:
            return None
        other = copy(self)
        other._arrange(coordinates)
        return other

    def suited(self) -> tuple[Self, Floats]:
        """A pair with slopes and a small pivot is pivoted at its start, and again near its end."""
        start, plain = self.start(), self.likelihood
        factorised = isinstance(plain, Integrated) and plain.factorised
        if not (factorised and self._coordinates.has_small_pivot(start)):
            return self, start
        rough, start = self._pivoted(start, coarse=True)
        return rough._pivoted(solve(rough.evaluate, start, 0, _CLOSE, _PATIENCE).probe.theta)

    def _pivoted(self, theta: Floats, coarse: bool = False) -> tuple[Self, Floats]:
        assert isinstance(self.likelihood, Integrated)
        other = copy(self)
        other._coordinates, theta = self._coordinates.pivoted(theta)
        other.likelihood = likelihood = Pivoted(self.likelihood, other._coordinates.pivots)
        if coarse:
            likelihood.coarsen()
        return other, theta

    def _likelihood_of(self, observed: list[Observed], points: int) -> Likelihood:
        if not (integrated := integrated_outcomes(self._coordinates.outcomes)):
            return ClosedForm(observed, self._subjects)
        if len(integrated) < len(observed):
            return Conditional(observed, self._subjects, points)
        packed = pack([(item.subject, item.rows) for item in observed], self._subjects)
        return Integrated(observed, packed, points)

    def reparameterise(self, theta: Floats) -> Reparameterisation:
        return self._coordinates.reparameterise(theta)

    def precision(self, level: int) -> float:
        return precision_at(level, self._coordinates)

    def evaluate(self, theta: Floats, level: int, scores: bool = False) -> Evaluation:
        likelihood = self.likelihood
        evaluation = likelihood.evaluate(theta, self.precision(level), scores)
        if evaluation.loglik == -math.inf:
            return evaluation
        if likelihood.points:
            evaluation = replace(evaluation, information=self._differenced(theta, evaluation))
        for excess in self._excesses:
            evaluation = excess.added_to(evaluation, theta)
        return stiffened(evaluation, likelihood.factor(theta), self._coordinates.noise(theta))

    def _differenced(self, theta: Floats, evaluation: Evaluation) -> Floats:
        """The information of a rule with moving nodes, from differences of its exact score.

        It costs k evaluations, and the solver's last point is visited again for its scores.
        """
        if self._last is None or not np.array_equal(self._last[0], theta):
            nudged = theta + _DIFFERENCE * np.eye(len(theta))
            gradients = np.array([self.likelihood.evaluate(at, 0.0).gradient for at in nudged])
            slopes = (evaluation.gradient - gradients) / _DIFFERENCE
            self._last = theta.copy(), (slopes + slopes.T) / 2
        return self._last[1]

    def start(self) -> Floats:
        """Start from fits of each outcome alone, correlated as their subjects' effects are."""
        likelihood = self.likelihood
        if isinstance(likelihood, ClosedForm):
            return likelihood.start()
        if len(likelihood.observed) == 1:
            theta = first_steps(likelihood, self._subjects)
        else:
            theta = join([self._singles.of(item, self._subjects) for item in likelihood.observed])
        return _climb_by_secants(likelihood, theta) if likelihood.points else theta


def stiffened(evaluation: Evaluation, factor: Floats, noise: Floats) -> Evaluation:
    """Keep the solver from drifting along directions of L that leave LL' as it is."""
    idle = idle_directions(factor, noise)
    if not len(idle):
        return evaluation
    information, entries = evaluation.information.copy(), idle.shape[1]
    information[-entries:, -entries:] += np.abs(information).max() * idle.T @ idle
    return replace(evaluation, information=information, substitute=evaluation.information)


def _climb_by_secants(likelihood: Likelihood, theta: Floats) -> Floats:
    """Approach the optimum of a Gauss-Hermite rule by BFGS, to spare its costly Hessians."""
    known: list[tuple[Floats, Evaluation]] = []

    def evaluate(point: Floats, *_: object) -> Evaluation:
        new = likelihood.evaluate(point, 0.0)
        if new.loglik == -math.inf:
            return new
        if known:
            before, old = known.pop()
            step, change, information = point - before, old.gradient - new.gradient, old.information
            if step @ change > 0:
                forecast = information @ step
                information = information + np.outer(change, change) / (step @ change)
                information -= np.outer(forecast, forecast) / (step @ forecast)
        else:
            information = np.eye(len(point)) + new.information
        known.append((point, replace(new, information=information)))
        return known[0][1]

    return solve(evaluate, theta, 0, tolerance=CONVERGED / 10).probe.theta
