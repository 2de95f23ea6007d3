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
from plhpc.models.mixed.normal_scores.likelihood import Scored, likelihood_of
from plhpc.models.mixed.objective import MixedObjective
from plhpc.models.mixed.singles import Single, Singles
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
                _alone(item, n) if item.outcome.response.once else self._singles.of(item, n)
                for item in self.likelihood.observed
            ]
        )
        for row in self._rows:
            whole[row] /= whole[row[-1]]
        return whole[self._free]


def _alone(item: Observed, subjects: int) -> Single:
    """An outcome's own regression, and what it says of each subject's score."""
    scored, means = Scored([item], subjects), np.zeros((subjects, 1))

    def each(theta: Floats) -> tuple[Floats, Floats, Floats] | None:
        with np.errstate(all="ignore"):
            return scored.each(np.append(0.0, theta), means, 1 + means[..., None], 0.0)

    def evaluate(theta: Floats, *_: object) -> Evaluation:
        if (found := each(theta)) is None:
            return Evaluation(-np.inf, 0 * theta, np.eye(len(theta)))
        loglik, gradient, information = (part.sum(axis=0) for part in found)
        return Evaluation(loglik, gradient[1:-1], information[1:-1, 1:-1])

    own = item.outcome.start(item.rows)[0]
    if "thresholds" in item.outcome.response.terms:
        own[len(item.outcome.response.levels) - 1 :] = 0.0  # others may cross in some sample
    elif not (solution := solve(evaluate, own, 0, _CLOSE, patience=20)).failure:
        own = solution.probe.theta if np.abs(solution.probe.theta - own).max() < _WILD else own
    _, scores, information = each(own) or (means, means, means[..., None])
    return Single(own, np.ones((1, 1)), scores[None, :, 0], information[None, None, :, 0, 0])
