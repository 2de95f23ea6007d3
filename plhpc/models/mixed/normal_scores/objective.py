"""A component with normal scores, as the solver sees it.

The likelihood takes any L, but a score's row must have length 1. So its working coordinates are
the entries x left of its diagonal, and the row is (x, 1) / |(x, 1)|. The first score has none.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plhpc.design import Booleans, Floats, Integers, Sample
from plhpc.estimation.newton import solve
from plhpc.estimation.objective import Evaluation, Reparameterisation, Rival
from plhpc.models.mixed.coordinates import Coordinates
from plhpc.models.mixed.jets import Jet
from plhpc.models.mixed.likelihood import Likelihood, Observed
from plhpc.models.mixed.normal_scores.likelihood import Unconditional, likelihood_of
from plhpc.models.mixed.objective import MixedObjective
from plhpc.models.mixed.singles import Single, SingleFit, Singles
from plhpc.models.mixed.starts import join

_CLOSE = 1.0  # a decrement from which one outcome's own fit is a good start
_WILD = 30.0


@dataclass(frozen=True)
class ScoreCoordinates(Coordinates):
    """These treat the scores' deviations as free. `ScoredObjective` holds them at 1."""

    @cached_property
    def order(self) -> list[int]:
        """Scores lead, and among them those that are known exactly, which need no nodes."""

        def rank(m: int) -> tuple[bool, ...]:
            outcome, response = self.outcomes[m], self.outcomes[m].response
            categorical = response.once and bool(response.levels)
            return outcome.closed_form, not response.once, categorical, response.event

        return sorted(range(len(self.outcomes)), key=rank)


class ScoredObjective(MixedObjective):
    def __init__(self, coordinates: Coordinates, sample: Sample, singles: Singles | None) -> None:
        super().__init__(coordinates, sample, np.ones(len(sample.subject), dtype=bool), 0, singles)
        outcomes, own, d = coordinates.outcomes, self.likelihood.own, self.likelihood.dimension
        r = sum(outcome.response.once for outcome in outcomes)
        self._rows: list[Integers] = [own + k * (k + 1) // 2 + np.arange(k + 1) for k in range(r)]
        self._free: Booleans = np.ones(own + d * (d + 1) // 2, dtype=bool)
        self._free[[row[-1] for row in self._rows]] = False
        scores = [outcome.response.once for outcome in outcomes for _ in outcome.effects]
        self._unit_deviations = own + np.flatnonzero(scores)
        self.rivals = tuple(map(self._renumbered, self.rivals))
        if r == 1 and sum(not outcome.closed_form for outcome in outcomes) == 1:
            self.finest = 0

    def _likelihood_of(self, observed: list[Observed], points: int) -> Likelihood:
        return likelihood_of(observed, self._subjects)

    def _renumbered(self, rival: Rival) -> Rival:
        place = np.cumsum(self._free) - 1
        return replace(rival, positions=tuple(place[list(rival.positions)].tolist()))

    def _expand(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """All K parameters of the likelihood, and their derivative (K, k).

        Also the second derivatives (entries, K, K) of the scores' entries of L, among themselves.
        """
        whole, jacobian = np.ones(len(self._free)), np.eye(len(self._free))
        whole[self._free], entries = theta, np.concatenate(self._rows)
        x = {at: Jet.variable(whole[[at]], i, len(entries)) for i, at in enumerate(entries)}
        jets = []
        for row in self._rows:
            squares = [x[at] * x[at] for at in row]
            jets += [x[at] * sum(squares[1:], squares[0]).power(-0.5) for at in row]
        whole[entries] = [jet.value[0] for jet in jets]
        jacobian[np.ix_(entries, entries)] = [jet.gradient[:, 0] for jet in jets]
        return whole, jacobian[:, self._free], np.array([jet.hessian[..., 0] for jet in jets])

    def evaluate(self, theta: Floats, level: int, scores: bool = False) -> Evaluation:
        whole, jacobian, second = self._expand(theta)
        found, entries = super().evaluate(whole, level, scores), np.concatenate(self._rows)
        curvature = np.zeros_like(found.information)
        curvature[np.ix_(entries, entries)] = np.tensordot(found.gradient[entries], second, 1)
        curvature = curvature[self._free][:, self._free]
        substitute = found.substitute
        return Evaluation(
            found.loglik,
            found.gradient @ jacobian,
            jacobian.T @ found.information @ jacobian - curvature,
            None if found.scores is None else found.scores @ jacobian,
            None if substitute is None else jacobian.T @ substitute @ jacobian - curvature,
        )

    def reparameterise(self, theta: Floats) -> Reparameterisation:
        whole, jacobian, _ = self._expand(theta)
        found, units = super().reparameterise(whole), self._unit_deviations
        return replace(
            found,
            values=np.delete(found.values, units),
            jacobian=np.delete(found.jacobian, units, axis=0) @ jacobian,
            held=found.held[self._free],
            boundary=np.delete(found.boundary, units),
        )

    def start(self) -> Floats:
        n = self._subjects
        whole = join(
            [
                self._singles.of(item, n, OnceFit if item.outcome.response.once else SingleFit)
                for item in self.likelihood.observed
            ]
        )
        for row in self._rows:
            whole[row] /= whole[row[-1]]
        return whole[self._free]


class OnceFit(SingleFit):
    """An outcome's own regression, and what it says of each subject's normal score."""

    def __init__(self, observed: Observed, subjects: int) -> None:
        self._observed, self._likelihood = observed, Unconditional([observed], subjects)

    def _evaluate(self, own: Floats, *_: object) -> Evaluation:
        found = self._likelihood.evaluate(np.append(own, 1.0), 0.0)
        return Evaluation(found.loglik, found.gradient[:-1], found.information[:-1, :-1])

    def climb(self) -> Floats:
        outcome = self._observed.outcome
        guess = outcome.start(self._observed.rows)[0]
        if "thresholds" in outcome.response.terms:
            guess[len(outcome.response.levels) - 1 :] = 0.0  # others may cross in some sample
            return guess
        solution = solve(self._evaluate, guess, 0, _CLOSE, patience=20)
        wild = solution.failure or np.abs(solution.probe.theta - guess).max() > _WILD
        return guess if wild else solution.probe.theta

    def finish(self, theta: Floats) -> Single:
        found = self._likelihood.evaluate(np.append(theta, 1.0), 0.0, True)
        assert found.scores is not None
        means = self._likelihood.effects().T  # and the deviation's score is E[z²] - 1
        return Single(theta, np.ones((1, 1)), means, (means**2 - found.scores[:, -1])[None])
