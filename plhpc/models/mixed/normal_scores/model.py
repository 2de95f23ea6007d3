"""The joint mixed model with an event, or with outcomes that a subject has once."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from plhpc.design import DataSummary, Floats, Sample
from plhpc.errors import InputError
from plhpc.estimation.objective import Objective
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.event import Event
from plhpc.models.mixed.integrated import density_of, factorises, kernel_of
from plhpc.models.mixed.likelihood import Observed
from plhpc.models.mixed.model import MixedModel
from plhpc.models.mixed.normal_scores import checks
from plhpc.models.mixed.normal_scores.nodes import point_counts
from plhpc.models.mixed.normal_scores.objective import OnceFit, ScoreCoordinates, ScoredObjective
from plhpc.models.mixed.objective import PRECISIONS
from plhpc.models.mixed.singles import SingleFit, Singles
from plhpc.options import FitOptions


class ScoredModel(MixedModel):
    """The event is in every subfit, since it decides which visits took place."""

    def __init__(
        self, outcomes: tuple[Outcome, ...], layout: DataSummary, options: FitOptions
    ) -> None:
        self.event = next((outcome for outcome in outcomes if isinstance(outcome, Event)), None)
        if self.event and options.method != "full" and self.event.name not in options.anchor:
            options = options.model_copy(update={"anchor": (*options.anchor, self.event.name)})
        super().__init__(outcomes, layout, options)
        self._pieces = [(ScoreCoordinates(each.outcomes), 0) for each, _ in self._pieces]
        for coordinates, _ in self._pieces:
            checks.check_subfit(coordinates.outcomes, options)

    @property
    def title(self) -> str:
        if self.event is None:
            return super().title
        if len(self.outcomes) == 1:
            return "Piecewise exponential regression"
        return "Joint mixed model with a time to an event"

    @property
    def equations(self) -> tuple[str, ...]:
        lines = super().equations[:-1]
        if len(self.outcomes) == 1:
            return lines
        if self.event:
            lines += (f"The normal score of {self.event.name} is large for an early event.",)
        return (
            *lines,
            "An outcome that a subject has once has a standard normal score in place of b.",
            "Each subject's b and scores are jointly normal, with correlations cor.",
        )

    def compile(self) -> None:
        if any(outcome.closed_form for outcome in self.outcomes):
            import plhpc.models.mixed.closed_form.householder
            import plhpc.models.mixed.closed_form.margin
        if not _numerical(self.outcomes):
            return
        import plhpc.models.mixed.packing.loops  # noqa: F401

        kernel_of(factorised=False)
        if self.event is None or any(
            factorises(_numerical(each.outcomes), 0) for each, _ in self._pieces
        ):
            kernel_of(factorised=True)
        for outcome in self.outcomes:
            if not outcome.response.once:
                density_of(outcome)

    def _has_scores(self, component: int) -> bool:
        return any(outcome.response.once for outcome in self._pieces[component][0].outcomes)

    def objective(
        self, component: int, sample: Sample, singles: Singles | None = None
    ) -> Objective:
        if self._has_scores(component):
            return ScoredObjective(self._pieces[component][0], sample, singles)
        return super().objective(component, sample, singles)

    def _single_fit(self, observed: Observed, subjects: int) -> SingleFit:
        if observed.outcome.response.once:
            return OnceFit(observed, subjects)
        return super()._single_fit(observed, subjects)

    def cost(self, component: int, subjects: int) -> float:
        if not self._has_scores(component):
            return super().cost(component, subjects)
        group = self._pieces[component][0].outcomes
        later, scores = _numerical(group), sum(outcome.response.once for outcome in group)
        nodes = math.prod(filter(None, point_counts(scores, not later, PRECISIONS[0])))
        kernel = 2e4 if factorises(later, 0) else 20.0 ** sum(o.random.size for o in later)
        effects = sum(outcome.random.size for outcome in group)
        return 2e-2 + subjects * (nodes * (2e-5 + 1e-8 * kernel) + 4e-7 * effects**3)

    def simulate(
        self, values: Mapping[str, float], sample: Sample, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Follow-up ends at a subject's last planned visit, and none comes after the event."""
        responses = super().simulate(values, sample, rng)
        if self.event is None:
            return responses
        name, last = self.event.name, np.searchsorted(sample.subject, sample.subject, "right") - 1
        if sample.time is None or (sample.time[last] <= 0).any():
            raise InputError(
                f'Simulated follow-up for "{name}" ends at the last planned visit, so every '
                "subject needs one at a positive time."
            )
        times, end = responses[name], sample.time[last]
        for outcome in self.outcomes:
            if not outcome.response.once:
                responses[outcome.name][sample.time > times] = np.nan
        return responses | {name: np.where(times <= end, times, -end)}


def _numerical(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [o for o in outcomes if not (o.closed_form or o.response.once)]
