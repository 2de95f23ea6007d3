"""The joint mixed model as users write it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from plhpc.design import DataSummary, Floats, Request, Sample
from plhpc.models.base import Diagnostics, Model, ModelSpec
from plhpc.models.mixed.copula_limits import check_copula
from plhpc.models.mixed.families import FAMILIES
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.event import Event
from plhpc.models.mixed.families.once import ONCE
from plhpc.models.mixed.limits import check_dimensions
from plhpc.models.mixed.normal_scores import checks
from plhpc.models.mixed.residuals import Meetings
from plhpc.models.mixed.strata import rival_starts
from plhpc.options import FitOptions, is_whole
from plhpc.validation import Settings, suggest
from plhpc.vocabulary import family_advice

if TYPE_CHECKING:
    from plhpc.models.mixed.model import MixedModel

MOST_OUTCOMES = 500


class OutcomeSpec(Settings):
    """One outcome. Formulas that it leaves out come from the model."""

    family: str
    link: str | None = None
    levels: tuple[str | int | float, ...] | None = None
    fixed: str | None = None
    random: str | None = None
    thresholds: str | None = None
    offset: str | None = None
    trials: str | int | None = None
    status: str | None = None
    knots: checks.Knots | None = None
    once: StrictBool = False

    @property
    def is_once(self) -> bool:
        """Whether the job says that a subject has one value of it. The data may say so too."""
        return self.once or self.family == "event"

    @model_validator(mode="before")
    @classmethod
    def _family_alone(cls, table: Any) -> Any:
        return {"family": table} if isinstance(table, str) else table

    @field_validator("family")
    @classmethod
    def _known_family(cls, family: str) -> str:
        if family not in FAMILIES:
            advice = family_advice(family) or suggest(family, FAMILIES)
            raise ValueError(f'unknown family "{family}". {advice}')
        return family

    @field_validator("trials", mode="before")
    @classmethod
    def _column_or_count(cls, trials: Any) -> Any:
        if trials is None or isinstance(trials, str):
            return trials
        if not is_whole(trials) or trials < 1:
            raise ValueError(f"should be a column, or a whole number from 1 up, not {trials!r}.")
        return int(trials)

    @model_validator(mode="after")
    def _suits_family(self) -> Self:
        family = FAMILIES[self.family]
        if self.link is not None and self.link not in family.links:
            raise ValueError(
                f'the {self.family} family has no link "{self.link}". '
                f"{suggest(self.link, family.links)}"
            )
        if self.trials is None and "trials" in family.keys:
            raise ValueError(
                'the binomial family needs trials, as in { family = "binomial", trials = "size" }. '
                'An outcome with one trial a row is "binary".'
            )
        if self.trials is not None and "trials" not in family.keys:
            raise ValueError('successes out of trials have family = "binomial".')
        for key in ("levels", "thresholds", "offset", "status", "knots"):
            if getattr(self, key) is not None and key not in family.keys:
                raise ValueError(f'"{key}" does not apply to the {self.family} family.')
        checks.check_keys(self.family, self.is_once, self.status, self.random, self.levels)
        return self


class Mixed(ModelSpec):
    """A joint mixed model.

    Args:
        outcomes: By column, a family's name, or a mapping with the key "family" and any of
            "link", "levels", "fixed", "random", "thresholds", "offset", "trials" and "once". An
            event has "status" and "knots".
        fixed: The right-hand side of a formula, such as "year + male".
        random: Each outcome's random effects: "1", or "1 + year" for a slope too.
        convention: "r" subtracts effects from ordinal thresholds, and "sas" adds them.
        residual: "correlated" lets the outcomes at one visit share their errors, with a
            correlation `rho(a,b)` for each pair.
    """

    kind: Literal["mixed"] = "mixed"
    outcomes: Annotated[dict[str, OutcomeSpec], Field(min_length=1, max_length=MOST_OUTCOMES)]
    fixed: str = "1"
    random: str = "1"
    convention: Literal["r", "sas"] = "r"
    residual: Literal["independent", "correlated"] = "independent"

    def __init__(self, outcomes: Mapping[str, Any] | None = None, **settings: Any) -> None:
        super().__init__(**settings, **({} if outcomes is None else {"outcomes": outcomes}))

    @property
    def threshold_sign(self) -> float:
        return 1.0 if self.convention == "sas" else -1.0

    def requests(self) -> tuple[Request, ...]:
        requests = []
        for name, outcome in self.outcomes.items():
            formulas = {
                "fixed": self.fixed if outcome.fixed is None else outcome.fixed,
                "random": self.random if outcome.random is None else outcome.random,
                "thresholds": outcome.thresholds,
                "offset": outcome.offset,
                "trials": f"I({n})" if isinstance(n := outcome.trials, int) else n,
            }
            given = {role: text for role, text in formulas.items() if text is not None}
            request = Request(name, FAMILIES[outcome.family].scale, given, outcome.levels)
            if outcome.status is not None:
                levels = request.levels
                request = replace(request, levels=None, status=outcome.status, status_levels=levels)
            requests.append(request.measured_once() if outcome.is_once else request)
        return tuple(requests)

    def check(self, options: FitOptions) -> None:
        families = {name: FAMILIES[outcome.family] for name, outcome in self.outcomes.items()}
        once = [name for name, outcome in self.outcomes.items() if outcome.is_once]
        counted = {name: int(not (f.closed_form or name in once)) for name, f in families.items()}
        check_dimensions(counted, options)
        checks.check_events([name for name, family in families.items() if family is Event])
        checks.check_options(once, self.residual, options)
        if self.residual == "correlated":
            check_copula({name: f.closed_form for name, f in families.items()}, options)

    def check_data(
        self, layout: DataSummary, partitions: Iterable[tuple[Sample, Sequence[str]]]
    ) -> tuple[DataSummary, tuple[str, ...]]:
        outcomes, samples = self._outcomes(layout), (sample for sample, _ in partitions)
        if self.residual == "independent":
            events = checks.EventTimes(layout)
            rivals = rival_starts(outcomes, map(events.note, samples))
            facts = events.facts({name: each.knots for name, each in self.outcomes.items()})
            return replace(layout, facts={"rivals": rivals, **facts}), ()
        meetings = Meetings(outcomes)
        rivals = rival_starts(outcomes, map(meetings.note, samples))
        return replace(layout, facts={"rivals": rivals, "apart": meetings.apart}), meetings.notes

    def bind(self, layout: DataSummary, options: FitOptions) -> "MixedModel":
        from plhpc.models.mixed.correlated import CorrelatedModel
        from plhpc.models.mixed.model import MixedModel
        from plhpc.models.mixed.normal_scores.model import ScoredModel

        self.check(options)
        if once := [name for name, response in layout.responses.items() if response.once]:
            checks.check_options(once, self.residual, options)
            return ScoredModel(self._outcomes(layout), layout, options)
        kind = CorrelatedModel if self.residual == "correlated" else MixedModel
        return kind(self._outcomes(layout), layout, options)

    def _outcomes(self, layout: DataSummary) -> tuple[Outcome, ...]:
        outcomes: list[Outcome] = []
        for name, outcome in self.outcomes.items():
            family, rivals = FAMILIES[outcome.family], layout.facts.get("rivals", {}).get(name, ())
            link = outcome.link or family.links[0]
            response = layout.responses[name]
            if response.event:
                knots = tuple(layout.facts.get("knots", ()))
                outcomes.append(Event(response, link, self.convention, knots=knots))
            else:
                family = ONCE[outcome.family] if response.once else family
                outcomes.append(family(response, link, self.convention, rivals))
        return tuple(outcomes)

    def diagnose(
        self,
        model: Model,
        layout: DataSummary,
        options: FitOptions,
        values: Floats,
        errors: Floats,
        partitions: Iterable[tuple[Sample, Sequence[str], Floats]],
    ) -> Diagnostics:
        from plhpc.models.mixed.diagnostics import (
            MOST_ATTEMPTS,
            crossed_thresholds,
            quadrature_bias,
        )
        from plhpc.models.mixed.independence import independence_warnings, leading_samples
        from plhpc.models.mixed.model import MixedModel

        assert isinstance(model, MixedModel)
        samples = (sample for sample, _, _ in partitions)
        first = leading_samples(samples, len(model.outcomes))
        shared = self.residual == "independent"
        warnings = list(independence_warnings(model, values, errors, first, shared))
        if options.quadrature != "auto" and not all(o.closed_form for o in model.outcomes):
            first += islice(samples, max(MOST_ATTEMPTS - len(first), 0))
            exact = self.bind(layout, options.model_copy(update={"quadrature": "auto"}))
            tried = first[:MOST_ATTEMPTS]
            warnings += quadrature_bias(model, exact, options.quadrature, layout, tried)
        warnings += crossed_thresholds(model, values, chain(first, samples))
        return Diagnostics(warnings=tuple(warnings))
