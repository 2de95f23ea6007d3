"""Bahadur's model, bound to a data set's layout."""

from collections.abc import Mapping
from importlib import import_module

import numpy as np
from scipy.special import expit

from plhpc.design import Floats, Sample
from plhpc.models.bahadur import simulation
from plhpc.models.bahadur.objective import BahadurObjective
from plhpc.models.bahadur.structure import Structure
from plhpc.models.base import Component
from plhpc.models.visit_pairs.wording import spelled

_MOST_TIMES_SHOWN = 8
_PATTERNS = {
    "exchangeable": "Any two visits have the correlation rho.",
    "toeplitz": "Visits that are l apart have the correlation rho(l).",
    "unstructured": "Visits j and k have the correlation rho(j,k).",
}
_CASES = {
    "available": "available cases",
    "pairs": "complete pairs",
    "complete": "complete subjects",
}
_CORRECTIONS = {
    "none": "Missed visits: {}, with no correction.",
    "ipw": "Dropout: {}, weighted by the inverse probability of staying.",
    "expected": "Dropout: expected scores, given the history.",
    "doubly-robust": "Dropout: doubly robust.",
}
_WORKING = {
    "dropout": "logit P(leave before a visit) ~ {}",
    "predict": "logit P(event at a visit, given the history) ~ {}",
}


class BahadurModel:
    """Its one component is the whole model, with its working models."""

    def __init__(self, structure: Structure) -> None:
        self._structure, dropout = structure, structure.dropout
        self.parameters = structure.parameters
        self.is_likelihood = structure.correlations.full and not dropout.corrects
        self.title = "Bahadur marginal logistic model"
        outcome, size = structure.response.outcome, len(self.parameters)
        basis = "whole series" if structure.correlations.full else "pairs of visits"
        basis += f" of {_CASES[dropout.cases]}" + ", cut at gaps" * (dropout.gaps == "cut")
        if structure.times is not None:
            basis += f", on a schedule of {len(structure.times)}"
        self.components = (Component(outcome, (outcome,), tuple(range(size)), size, basis),)

    @property
    def equations(self) -> tuple[str, ...]:
        structure = self._structure
        response, dropout = structure.response, structure.dropout
        correlations = structure.correlations
        lines = [
            f"logit P({response.outcome} = {response.levels[1]}) = x'beta, over the population",
            _PATTERNS[correlations.pattern],
        ]
        if correlations.full and correlations.visits > 2:
            lines.append(
                "A rho of more visits is the mean product of their standardised responses."
            )
        if structure.times is not None:
            times = [spelled(time) for time in structure.times]
            if len(times) > _MOST_TIMES_SHOWN:
                times = [*times[:3], "...", times[-1]]
            lines.append(
                f"Visits 1 to {correlations.visits} are at {structure.time} = {', '.join(times)}."
            )
            lines.append(_CORRECTIONS[dropout.correction].format(_CASES[dropout.cases]))
        return (*lines, *(_WORKING[role].format(text) for role, text in dropout.formulas.items()))

    def compile(self) -> None:
        if not self._structure.correlations.full:
            import_module("plhpc.models.visit_pairs.loops")
            import_module("plhpc.models.bahadur.loops")

    def objective(self, component: int, sample: Sample) -> BahadurObjective:
        return BahadurObjective(self._structure, sample)

    def cost(self, component: int, subjects: int) -> float:
        structure, k = self._structure, len(self.parameters)
        response, dropout = structure.response, structure.dropout
        visits = structure.correlations.visits
        rows = visits if dropout.corrects else response.rows / response.subjects
        terms = rows * (visits if dropout.corrects else response.longest) / 2
        if structure.correlations.full:
            terms = 2.0**visits * (2**visits if dropout.imputes else visits) / 10
        return 5e-3 + subjects * (terms * (5e-7 + 3e-8 * k) + rows * 1e-8 * k**2)

    def simulate(
        self, values: Mapping[str, float], sample: Sample, rng: np.random.Generator
    ) -> dict[str, Floats]:
        drawn = simulation.draw(self._structure, self.truth(values), sample, rng)
        return {self._structure.response.outcome: drawn}

    def truth(self, values: Mapping[str, float]) -> dict[str, float]:
        return simulation.complete_truth(self._structure, values)

    def as_truth(self, values: Floats) -> dict[str, float]:
        own = self.parameters[: self._structure.spans["rho"].stop]
        return {parameter.name: float(values[i]) for i, parameter in enumerate(own)}

    def predict(self, values: Floats, sample: Sample, outcome: str, averaged: bool) -> Floats:
        """The model is marginal, so its probabilities are always those of the population."""
        eta = self._structure.mean.columns(sample) @ values[self._structure.spans["mean"]]
        return expit(np.column_stack([-eta, eta]))

    def random_effects(self, values: Floats, sample: Sample) -> dict[str, Floats]:
        return {}
