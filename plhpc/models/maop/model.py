"""The autoregressive probit model, bound to a data set's layout."""

import math
from collections.abc import Mapping
from importlib import import_module

import numpy as np
from scipy.special import ndtr

from plhpc.design import DataSummary, Floats, Sample
from plhpc.errors import InputError
from plhpc.models.base import Component
from plhpc.models.maop.coordinates import MaopCoordinates
from plhpc.models.maop.objective import MaopObjective
from plhpc.models.maop.rivals import rivals_of
from plhpc.models.maop.spacing import Spacing, visits_of
from plhpc.models.truth import check_truth
from plhpc.models.visit_pairs.wording import spelled


class MaopModel:
    """One component: the pairs of visits within the window."""

    is_likelihood = False
    title = "Mixed autoregressive ordinal probit model"

    def __init__(self, layout: DataSummary, outcome: str, window: float, by_scores: bool) -> None:
        response, spacing = layout.responses[outcome], Spacing.of(layout.facts)
        if not response.terms["fixed"].intercept:
            raise InputError(
                f'The thresholds of "{outcome}" are its intercepts, so its formula cannot drop '
                'the intercept. Remove "0 +" or "- 1".'
            )
        spacing.check(response, window)
        self._coordinates = MaopCoordinates(response, spacing)
        self._rivals = rivals_of(self._coordinates, layout.facts.get("rivals", ()))
        self._window, self._by_scores, self._time = window, by_scores, layout.time
        self._seconds_a_subject = 3e-6 * spacing.pairs / layout.subjects

        self.parameters = self._coordinates.parameters
        self._free = self.parameters[: self._coordinates.size]
        basis = f"visits at most {spelled(window)} apart" if window < math.inf else "all visits"
        positions = tuple(range(len(self.parameters)))
        self.components = (Component(outcome, (outcome,), positions, len(self._free), basis),)

    @property
    def equations(self) -> tuple[str, ...]:
        by_scores = " J is estimated from their scores." * self._by_scores
        return (
            "Y <= r when x'beta + u + e <= cut_r",
            "A positive coefficient means higher levels.",
            "Each subject's u is normal with deviation sd, and each visit's e with deviation 1.",
            f"cor(e_j, e_k) = gamma^|{self._time}_j - {self._time}_k|",
            "averaged(beta) = beta / sqrt(1 + sd^2) is the effect on the population.",
            f"Fitted to the pairs of {self.components[0].basis}.{by_scores}",
        )

    def compile(self) -> None:
        import_module("plhpc.models.visit_pairs.loops")
        import_module("plhpc.models.maop.kernel")

    def objective(self, component: int, sample: Sample) -> MaopObjective:
        return MaopObjective(self._coordinates, sample, self._window, self._by_scores, self._rivals)

    def cost(self, component: int, subjects: int) -> float:
        return 2e-3 + subjects * self._seconds_a_subject

    def simulate(
        self, values: Mapping[str, float], sample: Sample, rng: np.random.Generator
    ) -> dict[str, Floats]:
        from plhpc.models.maop.kernel import autoregress

        response, at, known = self._coordinates.response, self._coordinates.sd, self.truth(values)
        vector = np.array([known[parameter.name] for parameter in self._free], dtype=float)
        matrices = [sample.matrices[terms.formula] for terms in response.terms.values()]
        rows = ~np.isnan(np.hstack(matrices).sum(axis=1))
        subject, time, group = visits_of(response, sample, rows)

        follows = np.diff(subject, prepend=-1) == 0
        lags = np.where(follows, np.diff(time, prepend=0.0), math.inf)
        errors = autoregress(vector[at + 1 + group] ** lags, rng.standard_normal(len(subject)))
        latent = vector[at] * rng.standard_normal(sample.subjects)[subject] + errors
        levels = np.full(len(rows), np.nan)
        levels[rows] = (latent[:, None] > self._limits(vector, sample)[rows]).sum(axis=1)
        return {response.outcome: levels}

    def truth(self, values: Mapping[str, float]) -> dict[str, float]:
        check_truth(values, self.parameters, optional=("averaged",))
        cuts, at = self._coordinates.cuts, self._coordinates.sd
        vector = np.array([values[parameter.name] for parameter in self._free], dtype=float)
        if (np.diff(vector[:cuts]) <= 0).any():
            raise InputError(f'The thresholds of "{self.parameters[0].outcome}" must increase.')
        if vector[at] < 0:
            raise InputError(f'The true value of "{self._free[at].name}" cannot be negative.')
        for gamma in self._free[at + 1 :]:
            if not 0 <= values[gamma.name] < 1:
                raise InputError(f'The true value of "{gamma.name}" must be from 0 to below 1.')
        whole = np.append(vector, vector[cuts:at] / math.hypot(1, vector[at])).tolist()
        return {p.name: value for p, value in zip(self.parameters, whole, strict=True)}

    def as_truth(self, values: Floats) -> dict[str, float]:
        return {parameter.name: float(values[i]) for i, parameter in enumerate(self._free)}

    def predict(self, values: Floats, sample: Sample, outcome: str, averaged: bool) -> Floats:
        scale = math.hypot(1, values[self._coordinates.sd]) if averaged else 1.0
        return np.diff(ndtr(self._limits(values, sample) / scale), prepend=0.0, append=1.0)

    def random_effects(self, values: Floats, sample: Sample) -> dict[str, Floats]:
        # The posterior of u needs a whole series' joint probability, which pairs exist to avoid.
        return {}

    def _limits(self, values: Floats, sample: Sample) -> Floats:
        """(rows, cuts) the thresholds, less x'beta."""
        cuts, at = self._coordinates.cuts, self._coordinates.sd
        predictor = self._coordinates.fixed.columns(sample)[:, 1:] @ values[cuts:at]
        return values[:cuts] - predictor[:, None]
