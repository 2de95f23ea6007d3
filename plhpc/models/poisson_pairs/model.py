"""The Poisson pairs model, bound to a data set's layout."""

from collections.abc import Mapping, Sequence
from importlib import import_module

import numpy as np

from plhpc.design import DataSummary, Floats, Integers, Sample
from plhpc.models.base import Component
from plhpc.models.basis import Basis
from plhpc.models.poisson_pairs.bands import Bands
from plhpc.models.poisson_pairs.objective import PoissonCoordinates, PoissonObjective
from plhpc.models.poisson_pairs.simulation import draw
from plhpc.models.truth import check_truth
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.parameters import Parameter, quoted


class PoissonPairsModel:
    """One component. Its parameters are beta, the covariances, and a marginal mean."""

    is_likelihood = False
    title = "Pairwise bivariate Poisson model"

    def __init__(
        self, layout: DataSummary, outcome: str, lags: Sequence[float], positive: bool
    ) -> None:
        response, pairs = layout.responses[outcome], layout.facts["pairs_by_band"]
        self._fixed = Basis.of(response.terms["fixed"])
        self._bands = Bands.of(outcome, lags, pairs, positive)
        average = np.array([1.0] * self._fixed.terms.intercept + layout.facts["column_means"])
        self._coordinates = PoissonCoordinates(
            response, self._fixed, self._bands, positive, average
        )
        self._seconds_a_subject = sum(pairs) / layout.subjects * (5e-7 + 2e-8 * response.mean)

        self._free = (*self._fixed.coefficients(outcome), *self._bands.parameters)
        mean = Parameter(f"mean({quoted(outcome)})", outcome, "mean", scale="log", tested=False)
        self.parameters = (*self._free, mean)
        positions = tuple(range(len(self.parameters)))
        self.components = (
            Component(outcome, (outcome,), positions, len(self._free), "all pairs of visits"),
        )

    @property
    def equations(self) -> tuple[str, ...]:
        by_lag = len(self._bands) > 1
        theta = self._bands.parameters[0].name if by_lag else "theta"
        return (
            "Two visits of a subject are bivariate Poisson, with covariance theta"
            f"{' by lag' * by_lag}.",
            f"E(Y) = exp(x'beta) + {theta}",
            "So beta is not a GEE coefficient, and exp(beta) is not a ratio of means.",
            f"{self.parameters[-1].name} is E(Y) at the average covariates.",
        )

    def compile(self) -> None:
        import_module("plhpc.models.visit_pairs.loops")
        import_module("plhpc.models.poisson_pairs.kernel")

    def objective(self, component: int, sample: Sample) -> PoissonObjective:
        return PoissonObjective(self._coordinates, sample)

    def cost(self, component: int, subjects: int) -> float:
        return 2e-3 + subjects * self._seconds_a_subject

    def simulate(
        self, values: Mapping[str, float], sample: Sample, rng: np.random.Generator
    ) -> dict[str, Floats]:
        known = self.truth(values)
        vector = np.array([known[parameter.name] for parameter in self._free], dtype=float)
        counts = self._means(vector, sample)
        rows = ~np.isnan(counts)
        time = np.zeros(len(rows)) if sample.time is None else sample.time
        thetas = vector[self._fixed.size :]
        counts[rows] = draw(
            sample.subject[rows], time[rows], counts[rows], self._bands, thetas, rng
        )
        return {self._coordinates.response.outcome: counts}

    def truth(self, values: Mapping[str, float]) -> dict[str, float]:
        # The mean is reported at one sample's average covariates, so it has no fixed true value.
        check_truth(values, self.parameters, optional=("mean",))
        return {parameter.name: values[parameter.name] for parameter in self._free}

    def as_truth(self, values: Floats) -> dict[str, float]:
        return {p.name: value for p, value in zip(self._free, values[:-1].tolist(), strict=True)}

    def predict(self, values: Floats, sample: Sample, outcome: str, averaged: bool) -> Floats:
        return self._means(values, sample)[:, None]

    def random_effects(self, values: Floats, sample: Sample) -> dict[str, Floats]:
        return {}

    def pearson(self, values: Floats, sample: Sample) -> float:
        """Σ (y - mean)² / mean. A negative theta may leave some means below 0: they add nothing."""
        response, means = self._coordinates.response, self._means(values, sample)
        rows = sample.usable(response) & (means > 0)
        return float(((sample.responses[response.outcome] - means)[rows] ** 2 / means[rows]).sum())

    def impossible_for(self, values: Floats, sample: Sample) -> Integers:
        """The subjects for whom these values give two counts of 1 a negative probability."""
        rows, thetas = sample.usable(self._coordinates.response), values[self._fixed.size : -1]
        subject, means = sample.subject[rows], self._means(values, sample)[rows]
        time = np.zeros(len(subject)) if sample.time is None else sample.time[rows]
        found = np.zeros(sample.subjects, dtype=bool)
        for j, k in Pairs.all(sample.subjects, subject).batches():
            theta = thetas[self._bands.holding(time[k] - time[j])]
            found[subject[j[(means[j] - theta) * (means[k] - theta) + theta < 0]]] = True
        return np.flatnonzero(found)

    def _means(self, values: Floats, sample: Sample) -> Floats:
        p = self._fixed.size
        return np.exp(np.minimum(self._fixed.columns(sample) @ values[:p], 700)) + values[p]
