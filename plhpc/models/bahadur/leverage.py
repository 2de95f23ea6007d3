"""Finding a correlation that one predicted response has pinned to Bahadur's bound.

A pair's score has a pole where its factor is 0. A predicted response has a small weight, so the
root can lie very near its pole. J is then huge, and the standard error a fraction of the truth.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.models.bahadur.factors import standardised
from plhpc.models.bahadur.objective import BahadurObjective
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.bahadur.structure import Structure
from plhpc.models.bahadur.weights import NO_WEIGHT
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.models.visit_pairs.wording import labels, named

_NEAR_POLE = 0.25
_DOMINANT = 0.25


class Leverage:
    """The information on each pair's correlation, and the most from one outcome near its pole."""

    def __init__(self, structure: Structure) -> None:
        self._structure, pairs = structure, structure.correlations.of_pairs
        self._total, self._most = np.zeros(pairs), np.zeros(pairs)
        self._whose: dict[int, list[str]] = {}

    def add(self, sample: Sample, series: VisitSeries, ids: Sequence[str], theta: Floats) -> None:
        structure = self._structure
        if structure.correlations.full or not structure.dropout.imputes:
            return
        weights, rho = BahadurObjective(structure, sample).weights(theta), structure.spans["rho"]
        eta = series.gather(structure.mean.working(sample)) @ theta[structure.spans["mean"]]
        residuals = standardised(np.array([-1.0, 1.0]), np.nan_to_num(eta)[:, None])
        for j, k in Pairs.all(series.subjects, series.subject).batches():
            at = structure.correlations.position(series.visit[j], series.visit[k])
            outcomes, counts = weights.cells(j, k)
            size = np.abs(counts[..., 0])
            products = residuals[j[:, None], outcomes >> 1] * residuals[k[:, None], outcomes & 1]
            factors = 1 + theta[rho][at, None] * products * (size >= NO_WEIGHT)
            information = size * (products / factors) ** 2
            np.add.at(self._total, at, information.sum(axis=1))
            near = (information * (factors < _NEAR_POLE)).max(axis=1)
            np.maximum.at(self._most, at, near)
            for n in np.flatnonzero((near > 0) & (near == self._most[at])):
                self._whose[int(at[n])] = labels(series.subject[j[[n]]], ids)

    def warnings(self) -> Iterator[str]:
        for at in np.flatnonzero(self._most > _DOMINANT * self._total).tolist():
            yield (
                f"{self._structure.correlations.parameters[at].name} is held at Bahadur's bound "
                f"for {named(self._whose[at])}, so its standard error is too small. "
                'correction = "ipw" is bound only by the responses that were seen.'
            )
