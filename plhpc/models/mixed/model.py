"""A joint mixed model, bound to a data set's layout."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import combinations, product

import numpy as np

from plhpc.design import Booleans, DataSummary, Floats, Sample
from plhpc.errors import InputError
from plhpc.estimation.correlation import symmetric_root
from plhpc.estimation.objective import Objective
from plhpc.models.base import Component
from plhpc.models.mixed import closed_form, effects
from plhpc.models.mixed.conditional import integrated_outcomes
from plhpc.models.mixed.coordinates import Coordinates
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.huge_counts import scale_down
from plhpc.models.mixed.integrated import density_of, factorises, kernel_of
from plhpc.models.mixed.likelihood import Observed
from plhpc.models.mixed.limits import check_dimensions, groups
from plhpc.models.mixed.objective import MixedObjective
from plhpc.models.mixed.prediction import subject_effects
from plhpc.models.mixed.singles import Climbed, SingleFit, Singles
from plhpc.models.sharing import Objectives
from plhpc.models.truth import check_truth
from plhpc.options import FitOptions
from plhpc.parameters import Parameter
from plhpc.tables.display import listed


class MixedModel:
    """Its components are the `groups` of outcomes, in each segment of the series."""

    def __init__(
        self, outcomes: tuple[Outcome, ...], layout: DataSummary, options: FitOptions
    ) -> None:
        self.outcomes, self._options = outcomes, options
        for outcome in outcomes:
            outcome.check()
        counted = {
            o.name: o.random.size * (not (o.closed_form or o.response.once)) for o in outcomes
        }
        check_dimensions(counted, options)
        _check_segments(outcomes, layout, options.segments)
        named = {outcome.name: outcome for outcome in outcomes}
        chosen = [tuple(named[name] for name in group) for group in groups(list(named), options)]
        self._pieces = list(product(map(Coordinates, chosen), range(options.segments)))
        self.is_likelihood = len(self._pieces) == 1

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        own = [p for o in self.outcomes for p in (*o.parameters, *effects.sds(o))]
        shared = [p for kind in ("cov", "cor") for p in effects.associations(self.outcomes, kind)]
        names = set()
        for parameter in own:
            if parameter.name in names:
                raise InputError(
                    f'Two parameters would be named "{parameter.name}". Rename a column.'
                )
            names.add(parameter.name)
        return (*own, *shared)

    @cached_property
    def components(self) -> tuple[Component, ...]:
        position = {parameter.name: i for i, parameter in enumerate(self.parameters)}
        sds = {outcome.name: effects.sds(outcome) for outcome in self.outcomes}
        components = []
        for coordinates, segment in self._pieces:
            group = coordinates.outcomes
            pairs = [f"{a},{b}" for a, b in combinations(_effects_of(group), 2)]
            names = [parameter.name for outcome in group for parameter in outcome.parameters]
            names += [sd.name for outcome in group for sd in sds[outcome.name]]
            names += [f"{kind}({pair})" for kind in ("cov", "cor") for pair in pairs]
            outcomes = tuple(outcome.name for outcome in group)
            label = " + ".join(outcomes)
            basis = ""
            if self._options.segments > 1:
                basis = f"segment {segment + 1} of {self._options.segments}"
                label += f", {basis}"
            parameters = tuple(position[name] for name in names)
            components.append(
                Component(label, outcomes, parameters, len(names) - len(pairs), basis)
            )
        return tuple(components)

    @property
    def title(self) -> str:
        families = {outcome.title for outcome in self.outcomes}
        family = f"{families.pop()} " if len(families) == 1 else ""
        title = f"{'joint ' * (len(self.outcomes) > 1)}{family}mixed model"
        return title[0].upper() + title[1:]

    @property
    def equations(self) -> tuple[str, ...]:
        users: dict[str, list[str]] = {}
        for outcome in self.outcomes:
            random = "b" if outcome.random.names == ("Intercept",) else "z'b"
            offset = "offset + " * ("offset" in outcome.response.terms)
            equation = outcome.equation(f"{offset}x'beta + {random}")
            users.setdefault(equation, []).append(outcome.name)
        lines = []
        for equation, names in users.items():
            if len(users) > 1:
                lines.append(f"{listed(names, 8)}:")
            lines += [f"{'  ' * (len(users) > 1)}{line}" for line in equation.splitlines()]
        if len(_effects_of(self.outcomes)) == 1:
            return (*lines, "Each subject's b is normal, with mean 0 and deviation sd.")
        return (
            *lines,
            "Each subject's b are jointly normal, with deviations sd and correlations cor.",
        )

    def compile(self) -> None:
        if any(outcome.closed_form for outcome in self.outcomes):
            import plhpc.models.mixed.closed_form.householder
            import plhpc.models.mixed.closed_form.margin
        if all(outcome.closed_form for outcome in self.outcomes):
            return
        import plhpc.models.mixed.packing.loops  # noqa: F401

        points = 0 if self._options.quadrature == "auto" else self._options.quadrature
        kernel_of(factorised=False)
        independent = (c.outcomes for c, _ in self._pieces if not c.joined)
        if any(factorises(integrated_outcomes(group), points) for group in independent):
            kernel_of(factorised=True)
        for outcome in self.outcomes:
            density_of(outcome)

    def objective(
        self, component: int, sample: Sample, singles: Singles | None = None
    ) -> Objective:
        coordinates, chosen = self._pieces[component][0], self._rows(component, sample)
        points = 0 if self._options.quadrature == "auto" else self._options.quadrature
        shared = singles if self.singles(component) else None
        return MixedObjective(coordinates, sample, chosen, points, shared)

    def _rows(self, component: int, sample: Sample) -> Booleans:
        coordinates, segment = self._pieces[component]
        return _segment(sample, coordinates.outcomes, segment, self._options.segments)

    def singles(self, component: int) -> tuple[str, ...]:
        group = self._pieces[component][0].outcomes
        if len(self._pieces) == 1 or self._options.segments > 1 or not integrated_outcomes(group):
            return ()
        return tuple(outcome.name for outcome in group)

    def fit_single(self, outcome: str, sample: Sample, whole: bool) -> Climbed:
        chosen = next(o for o in self.outcomes if o.name == outcome)
        usable = sample.usable(chosen.response)
        observed = Observed(chosen, sample.subject[usable], chosen.rows(sample, usable))
        fit = self._single_fit(observed, sample.subjects)
        theta = fit.climb()
        return Climbed(theta, fit.finish(theta) if whole else None)

    def _single_fit(self, observed: Observed, subjects: int) -> SingleFit:
        return SingleFit(scale_down([observed])[0][0], subjects)

    def objectives(self, singles: Mapping[str, Climbed]) -> Objectives:
        return partial(self.objective, singles=Singles(singles))

    def cost(self, component: int, subjects: int) -> float:
        group = self._pieces[component][0].outcomes
        integrated = integrated_outcomes(group)
        nodes = math.prod((3.0 if o.closed_form else 20.0) ** len(o.effects) for o in integrated)
        if factorises(integrated, 0):
            nodes = 4e3 if any(o.closed_form for o in integrated) else 1.2e4
        nodes *= 1 + 600 / (subjects + 100)  # few subjects start further off, and take more passes
        visits = sum(o.response.rows / o.response.subjects for o in group) / self._options.segments
        gaussian = closed_form.seconds_of(group, subjects)
        return 2e-3 + gaussian + subjects * (1e-8 * nodes + 1e-6 * visits)

    def simulate(
        self, values: Mapping[str, float], sample: Sample, rng: np.random.Generator
    ) -> dict[str, Floats]:
        check_truth(values, self.parameters, optional=("cov", "cor"))
        covariance = effects.true_covariance(_effects_of(self.outcomes), values)
        root = symmetric_root(covariance)
        drawn = (rng.standard_normal((sample.subjects, len(root))) @ root)[sample.subject]
        shifts = []
        for outcome in self.outcomes:
            own, drawn = np.hsplit(drawn, [outcome.random.size])
            shifts.append((outcome.random.columns(sample) * own).sum(axis=1))
        return self._draw(values, sample, shifts, rng)

    def _draw(
        self,
        values: Mapping[str, float],
        sample: Sample,
        shifts: Sequence[Floats],
        rng: np.random.Generator,
    ) -> dict[str, Floats]:
        """The responses, given each outcome's (rows,) random part z'b."""
        return {
            outcome.name: outcome.draw(own_values(outcome, values), sample, shift, rng)
            for outcome, shift in zip(self.outcomes, shifts, strict=True)
        }

    def truth(self, values: Mapping[str, float]) -> dict[str, float]:
        check_truth(values, self.parameters, optional=("cov", "cor"))
        names, known = _effects_of(self.outcomes), dict(values)
        covariance = effects.true_covariance(names, values)
        for (i, a), (j, b) in combinations(enumerate(names), 2):
            known.setdefault(f"cov({a},{b})", covariance[i, j])
            if product := values.get(f"sd({a})", 1.0) * values.get(f"sd({b})", 1.0):
                known.setdefault(f"cor({a},{b})", covariance[i, j] / product)
        return known

    def as_truth(self, values: Floats) -> dict[str, float]:
        named, names = self.by_name(values), _effects_of(self.outcomes)
        covariance = effects.estimated_covariance(names, named)
        known = {p.name: named[p.name] for p in self.parameters if p.kind not in ("cov", "cor")}
        for (i, a), (j, b) in combinations(enumerate(names), 2):
            known[f"cov({a},{b})"] = covariance[i, j]
        return known

    def predict(self, values: Floats, sample: Sample, outcome: str, averaged: bool) -> Floats:
        named = self.by_name(values)
        chosen = next(o for o in self.outcomes if o.name == outcome)
        covariance = effects.estimated_covariance(chosen.effects, named) * averaged
        random = chosen.random.columns(sample)
        variance = ((random @ covariance) * random).sum(axis=1).clip(0)
        return chosen.expect(own_values(chosen, named), sample, variance)

    def random_effects(self, values: Floats, sample: Sample) -> dict[str, Floats]:
        named = self.by_name(values)
        found: dict[str, Floats] = {}
        for outcome in (each for each in self.outcomes if not each.response.once):
            covariance = effects.estimated_covariance(outcome.effects, named)
            means = subject_effects(outcome, own_values(outcome, named), covariance, sample)
            found.update(zip(outcome.effects, means.T, strict=True))
        return found

    def by_name(self, values: Floats) -> dict[str, float]:
        """Label (P,) values with the names of their parameters."""
        return dict(zip((p.name for p in self.parameters), values.tolist(), strict=True))


def _effects_of(outcomes: Sequence[Outcome]) -> list[str]:
    return [effect for outcome in outcomes for effect in outcome.effects]


def own_values(outcome: Outcome, values: Mapping[str, float]) -> Floats:
    """(p,) an outcome's own parameters, from values by name."""
    return np.array([values[parameter.name] for parameter in outcome.parameters], dtype=float)


def _check_segments(outcomes: Sequence[Outcome], layout: DataSummary, segments: int) -> None:
    if segments == 1:
        return
    if layout.time is None:
        raise InputError('segments cuts each series by time. Name the column: time = "...".')
    for outcome in outcomes:
        if outcome.response.longest < 2 * segments:
            raise InputError(
                f'segments = {segments} is too many: the longest series of "{outcome.name}" has '
                f"{outcome.response.longest} visits, and each segment needs two."
            )


def _segment(sample: Sample, outcomes: Sequence[Outcome], segment: int, segments: int) -> Booleans:
    """(rows,) one of `segments` near-equal runs of each subject's visits with these outcomes."""
    if segments == 1:
        return np.ones(len(sample.subject), dtype=bool)
    seen = np.any([sample.usable(outcome.response) for outcome in outcomes], axis=0)
    visits = np.bincount(sample.subject[seen], minlength=sample.subjects)
    rank = seen.cumsum() - 1 - (visits.cumsum() - visits)[sample.subject]
    return seen & (rank * segments // visits[sample.subject].clip(1) == segment)
