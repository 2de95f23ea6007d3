"""Whether an outcome's errors at neighbouring visits go together."""

from collections.abc import Iterator, Sequence

import numpy as np

from plhpc.design import Floats
from plhpc.models.mixed.independence.null import Null, Residuals
from plhpc.models.mixed.independence.within import Within
from plhpc.tables.display import listed

_LEVEL = 0.001
_NEGLIGIBLE = 0.05  # a correlation at lag one


class _Neighbours:
    """The pairs of an outcome's rows that follow one another in a subject's series."""

    def __init__(self, within: Within, time: Floats) -> None:
        self._within = within
        order = (
            np.lexsort((time, within.subject))
            if within.sample.time is None
            else np.arange(len(time))
        )
        same = np.diff(within.subject) == 0
        # Rows with one time are in the order of their responses, which would look like a trend.
        tied = np.pad(same & (np.diff(time[order]) == 0), 1)
        linked = same & ~(tied[:-2] | tied[1:-1] | tied[2:])
        self._earlier, self._later = order[:-1][linked], order[1:][linked]

        freedom = within.sums(within.freedom).round()
        self.spare = (freedom - 1).clip(0)
        """(subjects,) the degrees of freedom that are left once the variance is known."""
        self._induced = -sum(map(self._lagged, within.axes)) / freedom.clip(1)

    def _lagged(self, values: Floats) -> Floats:
        products, subject = values[self._earlier] * values[self._later], self._within.subject
        return np.bincount(subject[self._earlier], products, len(self.spare)).astype(float)

    def excess(self, residuals: Floats) -> Floats:
        """(subjects,) the neighbours' products, less what the projection alone gives them."""
        residuals = residuals[self._within.usable]
        excess = self._lagged(residuals) - self._induced * self._within.sums(residuals**2)
        return np.where(self.spare > 0, excess, 0.0)


def _time(within: Within) -> Floats | None:
    """(n,) the job's time, or else the first column that varies, taking random slopes first."""
    outcome, sample = within.outcome, within.sample
    if outcome.response.longest < outcome.random.size + 2:
        return None
    if sample.time is not None:
        return sample.time[within.usable]
    for terms in (outcome.random.terms, outcome.fixed.terms):
        if any(terms.varying):
            return sample.matrices[terms.formula][within.usable, terms.varying.index(True)]
    return None


def serial_warnings(strata: Sequence[Within], null: Null) -> Iterator[str]:
    times = {m: time for m, within in enumerate(strata) if (time := _time(within)) is not None}
    series = {m: _Neighbours(strata[m], time) for m, time in times.items()}

    def excess(residuals: Residuals, test: tuple[int, ...]) -> Floats:
        return series[test[0]].excess(residuals[test[0]])

    found = null.rejections([(m,) for m in series], excess, _LEVEL)
    lagged = {m: abs(found[m,]) / strata[m].noise / series[m].spare.sum() for (m,) in found}
    if outcomes := [strata[m].outcome for m in lagged if lagged[m] > _NEGLIGIBLE]:
        sloped = all(outcome.random.terms.names for outcome in outcomes)
        yield (
            f"There is serial correlation in {listed([outcome.name for outcome in outcomes])}: "
            "the errors at neighbouring visits are related in a way that the random effects do "
            "not explain. That distorts the standard deviations and correlations of the random "
            "effects, and model-based standard errors. Try a more flexible trend"
            + ("." if sloped else ", or a random slope on time.")
        )
