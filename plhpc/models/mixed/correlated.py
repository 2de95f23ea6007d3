"""The joint mixed model whose outcomes also share their residuals at a visit.

A normal copula joins them, given the random effects. Each outcome's own model is unchanged, so
every subfit is still a margin of one joint model.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from plhpc.design import DataSummary, Floats, Sample
from plhpc.estimation.correlation import symmetric_root
from plhpc.estimation.newton import solve
from plhpc.estimation.objective import Evaluation, Objective
from plhpc.models.base import Component
from plhpc.models.mixed import copula, residuals
from plhpc.models.mixed.closed_form import ClosedForm
from plhpc.models.mixed.coordinates import Coordinates
from plhpc.models.mixed.copula_limits import check_copula_dimensions
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.likelihood import Likelihood
from plhpc.models.mixed.model import MixedModel, own_values
from plhpc.models.mixed.objective import MixedObjective, stiffened
from plhpc.models.mixed.singles import Singles
from plhpc.models.mixed.starts import join
from plhpc.models.mixed.strata import rivals_of
from plhpc.options import FitOptions
from plhpc.parameters import Parameter

_PRECISIONS = (10.0, 11.5, 14.0, 18.0, 24.0, 30.0)
"""As in `objective`, but closer together: with slopes the work grows as their fifth power."""
_ROUGH, _CLOSE, _PATIENCE = 6.5, 4.0, 12  # the start's precision, last decrement and most steps
_WILD = 30.0


class CorrelatedModel(MixedModel):
    """It has a rho for each pair of outcomes, except those that the layout's facts set "apart"."""

    def __init__(
        self, outcomes: tuple[Outcome, ...], layout: DataSummary, options: FitOptions
    ) -> None:
        super().__init__(outcomes, layout, options)
        self._apart = {tuple(pair) for pair in layout.facts.get("apart", ())}
        self._pieces = [
            (Coordinates(each.outcomes, self._joined(each.outcomes)), segment)
            for each, segment in self._pieces
        ]
        for coordinates in self._copulas:
            check_copula_dimensions({o.name: o.random.size for o in coordinates.outcomes})

    def _joined(self, group: Sequence[Outcome]) -> list[tuple[int, int]]:
        pairs = combinations(enumerate(group), 2)
        return [(i, j) for (i, a), (j, b) in pairs if (a.name, b.name) not in self._apart]

    def _rhos(self, group: Sequence[Outcome]) -> list[Parameter]:
        return [residuals.rho_parameter(group[i], group[j]) for i, j in self._joined(group)]

    @property
    def _copulas(self) -> list[Coordinates]:
        return [coordinates for coordinates, _ in self._pieces if coordinates.needs_copula]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, *self._rhos(self.outcomes))

    @cached_property
    def components(self) -> tuple[Component, ...]:
        position = {parameter.name: i for i, parameter in enumerate(self.parameters)}
        components = []
        for plain, (coordinates, _) in zip(super().components, self._pieces, strict=True):
            rhos = [position[rho.name] for rho in self._rhos(coordinates.outcomes)]
            parameters = (*plain.parameters[: plain.size], *rhos, *plain.parameters[plain.size :])
            components.append(replace(plain, parameters=parameters, size=plain.size + len(rhos)))
        return tuple(components)

    @property
    def title(self) -> str:
        return f"{super().title} with correlated residuals"

    @property
    def equations(self) -> tuple[str, ...]:
        if all(outcome.closed_form for outcome in self.outcomes):
            return (*super().equations, "The residuals e at one visit have correlations rho.")
        return (
            *super().equations,
            "Given b, a normal copula with correlations rho joins a visit's responses.",
        )

    def compile(self) -> None:
        super().compile()
        if self._copulas:
            copula.load(self.outcomes)

    def objective(
        self, component: int, sample: Sample, singles: Singles | None = None
    ) -> Objective:
        coordinates = self._pieces[component][0]
        if not coordinates.joined:
            return super().objective(component, sample, singles)
        shared = singles if self.singles(component) else None
        return CorrelatedObjective(coordinates, sample, self._rows(component, sample), 0, shared)

    def cost(self, component: int, subjects: int) -> float:
        coordinates = self._pieces[component][0]
        if not coordinates.needs_copula:
            return super().cost(component, subjects)
        visits = max(o.response.rows / o.response.subjects for o in coordinates.outcomes)
        nodes = 10.0 ** len(coordinates.to_reported)
        return 1e-2 + 1e-6 * subjects * nodes * visits / self._options.segments

    def _draw(
        self,
        values: Mapping[str, float],
        sample: Sample,
        shifts: Sequence[Floats],
        rng: np.random.Generator,
    ) -> dict[str, Floats]:
        root = symmetric_root(residuals.true_rho(self.outcomes, values))
        scores = root @ rng.standard_normal((len(root), len(sample.subject)))
        return {
            outcome.name: outcome.quantile(own_values(outcome, values), sample, shift, score)
            for outcome, shift, score in zip(self.outcomes, shifts, scores, strict=True)
        }

    def truth(self, values: Mapping[str, float]) -> dict[str, float]:
        known = super().truth(values)
        residuals.true_rho(self.outcomes, values)
        return known

    def as_truth(self, values: Floats) -> dict[str, float]:
        """A simulated visit has every outcome, so even the pairs that never met need a rho."""
        known, rho = (
            super().as_truth(values),
            residuals.estimated_rho(self.outcomes, self.by_name(values)),
        )
        for (i, a), (j, b) in combinations(enumerate(self.outcomes), 2):
            known[residuals.rho_name(a, b)] = rho[i, j]
        return known


class CorrelatedObjective(MixedObjective):
    """A component with residual correlations."""

    def _arrange(self, coordinates: Coordinates) -> None:
        self._coordinates, order = coordinates, coordinates.order
        observed = [self._observed[m] for m in order]
        visits = [np.flatnonzero(self._usable[m]) for m in order]
        everyone = max(outcome.response.subjects for outcome in coordinates.outcomes)
        self._surplus = math.log(max(everyone, 500) / 1000) / 2
        self.rivals = rivals_of([item.outcome for item in observed])
        kind = copula.Copula if coordinates.needs_copula else ClosedForm
        self.likelihood: Likelihood = kind(observed, self._subjects, visits)
        self.finest = len(_PRECISIONS) - 1 if coordinates.needs_copula else 0
        d = self.likelihood.dimension
        self._free = np.append(
            [True] * (self.likelihood.own + d * (d + 1) // 2), coordinates.free_rho
        )

    def start(self) -> Floats:
        if isinstance(self.likelihood, ClosedForm):
            return self.likelihood.start()[self._free]
        singles = [self._singles.of(item, self._subjects) for item in self.likelihood.observed]
        theta = np.append(join(singles), 0.0)
        if any("thresholds" in o.response.terms for o in self._coordinates.outcomes):
            return theta  # slopes that suit this sample may cross in another
        rough, evaluate = _ROUGH + self._surplus, self.likelihood.evaluate
        found = solve(lambda at, *_: evaluate(at, rough), theta, 0, _CLOSE, _PATIENCE)
        return theta if found.failure or np.abs(found.theta).max() > _WILD else found.theta

    def precision(self, level: int) -> float:
        return _PRECISIONS[level] + self._surplus

    def evaluate(self, theta: Floats, level: int, scores: bool = False) -> Evaluation:
        free, coordinates = self._free, self._coordinates
        whole = np.zeros(len(free))
        whole[free] = theta
        found = self.likelihood.evaluate(whole, self.precision(level), scores)
        if not free.all():
            each = None if found.scores is None else found.scores[:, free]
            found = Evaluation(
                found.loglik, found.gradient[free], found.information[free][:, free], each
            )
        return stiffened(found, self.likelihood.factor(whole), coordinates.noise(whole))
