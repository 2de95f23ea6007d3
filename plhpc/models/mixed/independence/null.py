"""Testing that statistics of within residuals have the mean that the fitted model gives them.

That mean is zero for Gaussian outcomes. Any other link lets a little of the random effects through
the projection, which a large study would notice. So a statistic that stands out is compared with
its value in data drawn from the fit.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.correlation import symmetric_root
from plhpc.models.mixed import effects
from plhpc.models.mixed.independence.within import Within
from plhpc.models.mixed.model import own_values

Residuals = Mapping[int, Floats]
"""(rows,) within residuals, by the outcome's position."""

_MOST_DRAWS = 4


class Null:
    """The fitted model of some outcomes, at the estimates `values`."""

    def __init__(self, strata: Sequence[Within], values: Mapping[str, float]) -> None:
        self._strata, self._values = strata, values

    def rejections(
        self,
        tests: Sequence[tuple[int, ...]],
        statistic: Callable[[Residuals, tuple[int, ...]], Floats],
        level: float,
    ) -> dict[tuple[int, ...], float]:
        """The tests that reject, at this familywise level, and their totals less the null mean.

        A test is named by the positions of its outcomes, and `statistic` gives its (subjects,)
        terms. Their sum of squares is the variance, which errs on the side of silence.
        """

        def sums(residuals: Residuals, chosen: Sequence[tuple[int, ...]]) -> Floats:
            each = (statistic(residuals, test) for test in chosen)
            return np.array([(terms.sum(), terms @ terms) for terms in each]).reshape(-1, 2).T

        critical = special.ndtri(level / 2 / max(len(tests), 1)) ** 2
        totals, variances = sums({m: s.residuals for m, s in enumerate(self._strata)}, tests)
        rejected = totals**2 > critical * variances
        doubtful = [i for i in np.flatnonzero(rejected).tolist() if not self._is_exact(tests[i])]
        chosen, seen, drawn = [tests[i] for i in doubtful], totals[doubtful], np.zeros((2, 1))
        simulated = self._draws(sorted(set().union(*chosen)))
        for draws in range(1, 1 + _MOST_DRAWS * bool(doubtful)):
            try:
                drawn = drawn + sums(next(simulated), chosen)
            except InputError:  # thresholds that cross have a warning of their own
                break
            totals[doubtful] = excess = seen - drawn[0] / draws
            rejected[doubtful] = excess**2 > critical * (variances[doubtful] + drawn[1] / draws**2)
            if rejected[doubtful].all():
                break
        return {tests[i]: float(totals[i]) for i in np.flatnonzero(rejected).tolist()}

    def _is_exact(self, test: tuple[int, ...]) -> bool:
        return any(self._strata[m].outcome.closed_form for m in test)

    def _draws(self, positions: Sequence[int]) -> Iterator[Residuals]:
        """Yield these outcomes' residuals in one simulated data set after another."""
        sample, rng = self._strata[0].sample, np.random.default_rng(0)
        names = [effect for m in positions for effect in self._strata[m].outcome.effects]
        root = symmetric_root(effects.estimated_covariance(names, self._values))
        while True:
            rows, residuals = iter(root @ rng.standard_normal((len(root), sample.subjects))), {}
            for m in positions:
                outcome = self._strata[m].outcome
                parts = [z * next(rows)[sample.subject] for z in outcome.random.columns(sample).T]
                shift = np.sum(parts, axis=0)
                responses = outcome.draw(own_values(outcome, self._values), sample, shift, rng)
                residuals[m] = self._strata[m].residuals_of(responses)
            yield residuals
