"""Whether an outcome's errors at neighbouring visits go together."""

from collections.abc import Iterator, Sequence

import numpy as np

from plhpc.design import Floats
from plhpc.models.error_strata import Projection
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.independence.null import Null, Residuals
from plhpc.models.mixed.independence.within import Within
from plhpc.tables.display import listed

_LEVEL = 0.001
_NEGLIGIBLE = 0.05  # a correlation at lag one


class _Neighbours:
    """The pairs of an outcome's rows that follow one another in a subject's series."""

    def __init__(self, projection: Projection, time: Floats) -> None:
        self._projection, self.time = projection, time
        same, order = np.diff(projection.subject) == 0, np.arange(len(time))
        if (same & (np.diff(time) < 0)).any():
            order = np.lexsort((time, projection.subject))
        # Rows with one time are in the order of their responses, which would look like a trend.
        tied = np.pad(same & (np.diff(time[order]) == 0), 1)
        linked = same & ~(tied[:-2] | tied[1:-1] | tied[2:])
        self._earlier, self._later = order[:-1][linked], order[1:][linked]
        self._subject = projection.subject[self._earlier]

        freedom = projection.sums(projection.freedom).round()
        self.spare = (freedom - 1).clip(0)
        """(subjects,) the degrees of freedom that are left once the variance is known."""
        self._induced = -sum(map(self._lagged, projection.axes)) / freedom.clip(1)

    def _lagged(self, values: Floats) -> Floats:
        products = values[self._earlier] * values[self._later]
        return np.bincount(self._subject, products, len(self.spare)).astype(float, copy=False)

    def excess(self, residuals: Floats) -> Floats:
        """(subjects,) the products of (n,) neighbours, less what the projection alone gives."""
        excess = self._lagged(residuals) - self._induced * self._projection.sums(residuals**2)
        return np.where(self.spare > 0, excess, 0.0)


def has_enough_visits(outcome: Outcome) -> bool:
    """Whether some series has rows to spare, after its random effects and its variance."""
    return outcome.response.longest >= outcome.random.size + 2


def _time(within: Within) -> Floats | None:
    """(n,) the job's time, or else the first column that varies, taking random slopes first."""
    outcome, sample = within.outcome, within.sample
    if not has_enough_visits(outcome):
        return None
    if sample.time is not None:
        return sample.time[within.usable]
    for terms in (outcome.random.terms, outcome.fixed.terms):
        if any(terms.varying):
            return sample.matrices[terms.formula][:, terms.varying.index(True)][within.usable]
    return None


def _series(strata: Sequence[Within]) -> dict[int, _Neighbours]:
    """Pair the rows of each outcome that has times, by its position. Like designs share that."""
    series, known = {}, dict[Projection, _Neighbours]()
    for m, within in enumerate(strata):
        if (time := _time(within)) is not None:
            like = known.get(projection := within.projection)
            if like is None or not np.array_equal(like.time, time):
                known[projection] = _Neighbours(projection, time)
            series[m] = known[projection]
    return series


def serial_warnings(strata: Sequence[Within], null: Null) -> Iterator[str]:
    series = _series(strata)

    def excess(residuals: Residuals, test: tuple[int, ...]) -> Floats:
        (m,) = test
        return series[m].excess(residuals[m][strata[m].usable])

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
