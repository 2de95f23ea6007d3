"""After the fit: the largest weights, near-certain dropout, and Bahadur's bounds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.special import expit

from plhpc.design import Floats, Sample
from plhpc.models.bahadur.bounds import SLACK, history_factors, pair_bounds
from plhpc.models.bahadur.leverage import Leverage
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.bahadur.structure import Structure
from plhpc.models.bahadur.weights import inverse_probabilities
from plhpc.models.bahadur.working import WorkingModel
from plhpc.models.base import Diagnostics
from plhpc.models.visit_pairs.wording import labels, named

NEARLY_CERTAIN = 0.95
HEAVY_WEIGHT = 50.0
_WEIGHTS_SHOWN = 3
_MOST_CORRELATIONS_SHOWN = 3
_UNDETERMINED = 0.02
"""Information, in working coordinates, between the ridge's and that of a single event."""
_CONSEQUENCES = {
    "dropout": "nobody leaves, or everybody does. A group that nobody leaves does no harm",
    "predict": "the next response is always the same, or is never seen",
}


def diagnose(
    structure: Structure,
    values: Floats,
    partitions: Iterable[tuple[Sample, Sequence[str], Floats]],
    pooled: bool,
) -> Diagnostics:
    """Bounds are judged at the combined estimate, and weights at the one that made them."""
    bounds, working = _Bounds(structure, values), _WorkingModels(structure, pooled)
    leverage = Leverage(structure)
    for sample, ids, own in partitions:
        series, theta = structure.series(sample), np.linalg.inv(structure.to_reported) @ own
        bounds.add(sample, series, ids)
        working.add(sample, series, ids, theta)
        leverage.add(sample, series, ids, theta)
    return Diagnostics(
        working.facts(), (*working.warnings(), *bounds.warnings(), *leverage.warnings())
    )


class _Bounds:
    def __init__(self, structure: Structure, values: Floats) -> None:
        self._structure, pairs = structure, structure.correlations.of_pairs
        self._beta, self._rho = values[structure.spans["mean"]], values[structure.spans["rho"]]
        self._low, self._high = np.full(pairs, -1.0), np.full(pairs, 1.0)
        self._by_pair: dict[int, list[str]] = defaultdict(list)
        self._jointly: list[str] = []

    def add(self, sample: Sample, series: VisitSeries, ids: Sequence[str]) -> None:
        correlations = self._structure.correlations
        eta = series.gather(self._structure.mean.columns(sample)) @ self._beta
        known = ~np.isnan(eta) & (series.source >= 0)
        found = pair_bounds(correlations, self._rho, series.only(known), eta[known])
        self._low, self._high = np.maximum(self._low, found.low), np.minimum(self._high, found.high)
        for at, subjects in found.subjects.items():
            self._by_pair[at] += labels(subjects, ids)
        if correlations.full:
            factors = history_factors(correlations, self._rho, series.table(eta))
            least = np.concatenate([each.min(axis=1) for _, each in factors])
            self._jointly += labels(np.flatnonzero(least < -100 * SLACK), ids)

    def warnings(self) -> Iterator[str]:
        parameters, broken = self._structure.correlations.parameters, sorted(self._by_pair)
        sentences = [
            f"{parameters[at].name} = {self._rho[at]:.3f} is outside Bahadur's bounds, "
            f"{self._low[at]:.3f} to {self._high[at]:.3f}, at the fitted means of "
            f"{named(self._by_pair[at])}."
            for at in broken[:_MOST_CORRELATIONS_SHOWN]
        ]
        if others := [parameters[at].name for at in broken[_MOST_CORRELATIONS_SHOWN:]]:
            sentences.append(f"So are {', '.join(others)}.")
        if self._jointly and not broken:
            sentences.append(
                f"Taken together, {parameters[0].name} to {parameters[-1].name} are outside "
                f"Bahadur's bounds at the fitted means of {named(self._jointly)}."
            )
        if sentences:
            yield (
                f"{' '.join(sentences)} Some responses that these subjects did not give have a "
                "negative probability, so the fit is not a distribution for them."
            )


class _WorkingModels:
    def __init__(self, structure: Structure, pooled: bool) -> None:
        self._structure, self._pooled = structure, pooled
        self._largest: list[tuple[float, str]] = []
        self._heavy: list[str] = []
        self._near_certain_dropout: list[str] = []
        self._highest = 0.0
        self._informations: dict[str, list[Floats]] = defaultdict(list)

    def add(self, sample: Sample, series: VisitSeries, ids: Sequence[str], theta: Floats) -> None:
        for role in self._structure.working:
            model = WorkingModel.of(role, self._structure, sample, series)
            coefficients = theta[self._structure.spans[role]]
            self._informations[role].append(model.evaluate(coefficients).information)
            if role == "dropout":
                self._add_weights(series, ids, model, coefficients)

    def _add_weights(
        self, series: VisitSeries, ids: Sequence[str], hazard: WorkingModel, coefficients: Floats
    ) -> None:
        dropout = self._structure.dropout
        probabilities = (hazard.fitted * expit(hazard.design @ coefficients)).max(axis=1)
        self._near_certain_dropout += labels(np.flatnonzero(probabilities > NEARLY_CERTAIN), ids)
        self._highest = max(self._highest, probabilities.max())
        table = series.table(inverse_probabilities(series, hazard, coefficients)[:, 0])
        only_complete = dropout.cases == "complete" and not dropout.imputes
        weights = table[:, -1] if only_complete else table.max(axis=1)
        self._heavy += labels(np.flatnonzero(weights > HEAVY_WEIGHT), ids)
        top = np.argsort(-weights, kind="stable")[:_WEIGHTS_SHOWN]
        self._largest += [(float(weights[i]), ids[i]) for i in top if weights[i]]

    def facts(self) -> dict[str, str]:
        largest = sorted(self._largest, key=lambda each: -each[0])[:_WEIGHTS_SHOWN]
        shown = ", ".join(f'{weight:.2f} (subject "{label}")' for weight, label in largest)
        return {"Largest weights": shown} if shown else {}

    def warnings(self) -> Iterator[str]:
        if self._near_certain_dropout:
            yield (
                f"The fitted probability of dropping out is near 1 (up to {self._highest:.3f}) for "
                f"{named(self._near_certain_dropout)}. Few or none like them stay, so "
                "weights cannot stand in for those who left. Drop the last visits, or use "
                'correction = "expected", which extrapolates.'
            )
        if self._heavy:
            yield (
                f"The weight is above {HEAVY_WEIGHT:g} for {named(self._heavy)}. The estimates "
                "lean on these few, and their standard errors may be too small."
            )
        for role in self._structure.working:
            if names := self._undetermined(role):
                shown = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
                yield (
                    f"The estimates and errors of {shown} mean nothing, because in some group "
                    f"{_CONSEQUENCES[role]}."
                )

    def _undetermined(self, role: str) -> list[str]:
        """The coefficients that owe most of their variance to the ridge, in any separate fit."""
        structure, informations = self._structure, np.array(self._informations[role])
        fits = informations.sum(axis=0, keepdims=True) if self._pooled else informations
        information, axes = np.linalg.eigh(fits)
        variances = (structure.working[role][0].to_reported @ axes) ** 2 / information[:, None]
        weak = (variances * (information < _UNDETERMINED)[:, None]).sum(axis=2)
        found = (weak > variances.sum(axis=2) / 2).any(axis=0)
        return [structure.parameters[structure.spans[role]][i].name for i in np.flatnonzero(found)]
