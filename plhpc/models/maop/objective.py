"""The pairwise autoregressive probit likelihood on one sample."""

import math
from dataclasses import replace

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.estimation.newton import solve
from plhpc.estimation.objective import Evaluation, Rival
from plhpc.models.maop.coordinates import MaopCoordinates
from plhpc.models.maop.spacing import visits_of
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.models.visit_pairs.sums import PairSums, PairTerms, outside

_PAIRS_FOR_A_START = 20_000
_LEAST_STRIDE = 4


class MaopObjective:
    """The pairs within a window. `by_scores` also sums each pair's squared score, in place of J."""

    finest = 0

    def __init__(
        self,
        coordinates: MaopCoordinates,
        sample: Sample,
        window: float,
        by_scores: bool,
        rivals: tuple[Rival, ...],
    ) -> None:
        response, cuts = coordinates.response, coordinates.cuts
        rows = sample.usable(response)
        subject, self._time, self._group = visits_of(response, sample, rows)
        self._coordinates, self._by_scores, self.rivals = coordinates, by_scores, rivals
        self._pairs = Pairs.within(sample.subjects, subject, self._time, window)
        self.reparameterise = coordinates.reparameterise

        # Each visit's two predictors are its lower and upper limit: a threshold, less x'beta.
        sides = sample.responses[response.outcome][rows].astype(np.int64)[:, None] + [-1, 0]
        self._open = np.select([sides < 0, sides == cuts], [-math.inf, math.inf])
        self._design = np.zeros((len(subject), 2, coordinates.size))
        self._design[..., :cuts] = sides[..., None] == np.arange(cuts)
        covariates = coordinates.fixed.working(sample, rows)[:, 1:]
        self._design[..., cuts : coordinates.sd] = -covariates[:, None]

    def start(self) -> Floats:
        """Overlapping pairs say much the same, so a fit to a few of them halves the steps."""
        guess, at = self._coordinates.start(), self._coordinates.sd
        if (stride := self._pairs.count // _PAIRS_FOR_A_START) < _LEAST_STRIDE:
            return guess
        few = self._pairs.thinned(stride)
        rough = solve(lambda theta, *_: self._sum(few, theta), guess, 0, tolerance=1.0)
        # Signs mean nothing here, but pooling takes the median of several starts.
        return guess if rough.failure else np.append(rough.theta[:at], np.abs(rough.theta[at:]))

    def evaluate(self, theta: Floats, level: int, scores: bool = False) -> Evaluation:
        return self._sum(self._pairs, theta, scores, self._by_scores)

    def _sum(
        self, pairs: Pairs, theta: Floats, scores: bool = False, by_scores: bool = False
    ) -> Evaluation:
        from plhpc.models.maop.kernel import margins, pair_terms

        coordinates, at = self._coordinates, self._coordinates.sd
        if (np.diff(theta[: coordinates.cuts]) <= 0).any():
            return outside(pairs.subjects, len(theta), scores)
        limits = (self._design.reshape(-1, len(theta)) @ theta).reshape(-1, 2) + self._open
        point = (
            self._group,
            limits,
            margins(limits),
            self._time,
            theta[at],
            coordinates.decay(theta),
        )

        sums, squares = PairSums(pairs, self._design), PairSums(pairs, self._design)
        for first, second in pairs.batches():
            gradient, information = np.empty((len(first), 6)), np.empty((len(first), 6, 6))
            loglik = pair_terms(first, second, *point, gradient, information)
            if loglik == -math.inf:
                return outside(pairs.subjects, len(theta), scores)
            own = np.column_stack([np.full(len(first), at), at + 1 + self._group[first]])
            sums.add(first, second, PairTerms(loglik, gradient, information, own))
            if by_scores:
                outer = np.einsum("np,nq->npq", gradient, gradient)
                squares.add(first, second, PairTerms(loglik, gradient, outer, own))
        substitute = squares.total(scores=False).information if by_scores else None
        return replace(sums.total(scores), substitute=substitute)
