"""Trying every scenario on one small table of covariates, so that a bad sweep never starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.data.limits import MOST_PARTITIONS
from plhpc.data.required_columns import covariates_of
from plhpc.design import DataSummary, Request
from plhpc.errors import InputError
from plhpc.estimation.inference import scale_of
from plhpc.models.base import Model, resolve
from plhpc.options import FitOptions
from plhpc.sweeps.population import Population
from plhpc.sweeps.record import Estimand, ScenarioInfo, SweepInfo
from plhpc.sweeps.simulation import Designs, checked_summary
from plhpc.sweeps.spec import DataGeneratingProcess, Scenario, Sweep, error_context, place
from plhpc.validation import suggest

_PILOT_ROWS, _PILOT_SUBJECTS, _PILOT_CLUSTERS = 2_000, 60, 20
_DRAW_SECONDS, _ROW_SECONDS = 1e-2, 4e-7
_LARGEST_TRUTH = 1e15


@dataclass(frozen=True)
class CheckedScenario:
    """A scenario that has passed every check."""

    scenario: Scenario
    model: Model
    """Bound to the pilot's layout, so good for its names and its kernels only."""
    cell: ScenarioInfo
    seconds: float
    """A rough guess at one replicate, on one core."""


@dataclass(frozen=True)
class _Pilot:
    designs: Designs
    layout: DataSummary
    truth: Mapping[str, float]
    """With the values that follow from those given."""


def validate(sweep: Sweep) -> list[CheckedScenario]:
    """One trial for each scenario, or InputError that names the first at fault."""
    pilots: dict[str, _Pilot] = {}
    scenarios = []
    for scenario in sweep.scenarios:
        with error_context(place(sweep.source, scenario.point)):
            if (key := scenario.process.key) not in pilots:
                pilots[key] = _pilot(scenario.process)
            scenarios.append(_check_scenario(scenario, pilots[key]))
    fitted = {estimand.name: None for checked in scenarios for estimand in checked.cell.estimands}
    for name in (name for scenario in sweep.scenarios for name in scenario.targets):
        if name not in fitted:
            raise InputError(
                f'{sweep.source}, [targets]: no fitted model has a parameter "{name}". '
                f"{suggest(name, fitted)}"
            )
    return scenarios


def describe(sweep: Sweep, scenarios: Sequence[CheckedScenario]) -> SweepInfo:
    header = sweep.header
    return SweepInfo(
        seed=header.seed,
        replicates=header.replicates,
        level=header.level,
        intervals=header.intervals,
        tests=tuple(test.label for test in header.tests),
        cells=tuple(checked.cell for checked in scenarios),
        target_power=header.power.target if header.power else None,
        target_test=header.power.test if header.power else "",
    )


def _pilot(process: DataGeneratingProcess) -> _Pilot:
    given, requests = process.population, process.simulator.requests()
    _check_columns(process, requests)
    outcomes = [request.outcome for request in requests]
    numeric = [name for name, covariate in given.covariates.items() if not covariate.is_text]
    for name in given.dropout.effects if given.dropout else ():
        if name not in (known := [*outcomes, given.time, *numeric]):
            raise InputError(
                f'dropout depends on "{name}", which is not an outcome, the time or a numeric '
                f"covariate. {suggest(name, known)}"
            )
    covariates = {name: each.with_every_value() for name, each in given.covariates.items()}
    subjects = max(_PILOT_SUBJECTS, _PILOT_ROWS // given.visits)
    # Neither few clusters nor many may leave the small table without a covariate's values.
    clusters = given.clusters and given.clusters.model_copy(
        update={"count": min(max(given.clusters.count, _PILOT_CLUSTERS), subjects), "cv": 0.0}
    )
    population = given.model_copy(
        update={"subjects": subjects, "covariates": covariates, "clusters": clusters}
    )
    rng = np.random.default_rng(0)
    designs = Designs(population, population.draw(lambda _: rng))
    layout, sample = designs.of(requests)
    simulator = process.simulator.bind(
        checked_summary(process.simulator, layout, sample), FitOptions()
    )
    with error_context("[truth]"):
        for name, value in process.truth.items():
            if abs(value) > _LARGEST_TRUTH:
                raise InputError(f"{name} is {value:g}. The limit is {_LARGEST_TRUTH:g}: rescale.")
        truth = simulator.truth(process.truth)
        drawn = simulator.simulate(process.truth, sample, rng)
        cut_short = any(request.status for request in requests)  # so that later visits are NaN
        for name, values in drawn.items():
            if not (np.isfinite(values) | (np.isnan(values) & cut_short)).all():
                raise InputError(f'these values give "{name}" responses that are not finite.')
    return _Pilot(designs, layout, truth)


def _check_scenario(scenario: Scenario, pilot: _Pilot) -> CheckedScenario:
    process, method, requests = scenario.process, scenario.method, scenario.method.model.requests()
    _check_columns(process, requests)
    layout, sample = pilot.designs.of(requests)
    for request in requests:
        _check_outcome(request, layout, process, pilot.layout)
    subjects = process.population.subjects
    partitions = _partitions(method.fit, subjects)
    method.model.check(method.fit)
    model = method.model.bind(checked_summary(method.model, layout, sample), method.fit)
    options = resolve(method.fit, model, _units(method.fit, process.population))
    for test in method.tests:
        test.matrix(model.parameters)
    targets = {**pilot.truth, **scenario.targets}
    estimands = tuple(
        Estimand(p.name, targets.get(p.name, math.nan), scale_of(p), p.tested)
        for p in model.parameters
    )
    subfits = sum(model.cost(c, subjects // partitions) for c in range(len(model.components)))
    seconds = _DRAW_SECONDS + _ROW_SECONDS * process.population.rows
    seconds += partitions * subfits * (1 + (options.resamples or 0))
    return CheckedScenario(
        scenario, model, ScenarioInfo(scenario.key, process.key, scenario.point, estimands), seconds
    )


def _units(fit: FitOptions, population: Population) -> int:
    """Count the subjects, or the clusters if the fit takes those as its independent units."""
    if fit.cluster_by is None:
        return population.subjects
    if population.clusters is None or population.clusters.name != fit.cluster_by:
        raise InputError(
            f'cluster_by is "{fit.cluster_by}", but [population] has no such clusters. Write '
            f'clusters = {{ name = "{fit.cluster_by}", count = 20 }} there.'
        )
    return population.clusters.count


def _partitions(fit: FitOptions, subjects: int) -> int:
    if fit.partition_by is not None:
        raise InputError("a sweep draws its partitions. Give partitions, not partition_by.")
    if fit.partitions == "auto":
        return 1
    if fit.partitions > (most := min(subjects, MOST_PARTITIONS)):
        raise InputError(
            f"partitions is {fit.partitions:,}, but {subjects:,} subjects allow at most {most:,}."
        )
    return fit.partitions


def _check_columns(process: DataGeneratingProcess, requests: Sequence[Request]) -> None:
    columns = process.population.columns
    for request in requests:
        if request.outcome in columns:
            raise InputError(
                f'"{request.outcome}" is an outcome, and a column of [population] too.'
            )
        if request.status in columns:
            raise InputError(f'"{request.status}" is a status, and a column of [population] too.')
        if request.scale == "ordinal" and request.levels is None:
            raise InputError(
                f'there are no data to show the levels of "{request.outcome}". List them in its '
                "model, as in levels = [1, 2, 3]."
            )
        for name in covariates_of(request):
            if name not in columns:
                raise InputError(
                    f'a formula of "{request.outcome}" uses "{name}", which is not under '
                    f"[population.covariates]. {suggest(name, columns[1:])}"
                )


def _check_outcome(
    request: Request, layout: DataSummary, process: DataGeneratingProcess, simulated: DataSummary
) -> None:
    """Whatever the simulator draws must be a value that the fitted model can read."""
    name = request.outcome
    scales = {each.outcome: each.scale for each in process.simulator.requests()}
    if name not in scales:
        raise InputError(f'the simulator has no outcome "{name}". {suggest(name, scales)}')
    kinds = [
        (each.responses[name].once, each.responses[name].event) for each in (layout, simulated)
    ]
    if kinds[0] != kinds[1]:
        raise InputError(
            f'the model and the simulator must agree on whether "{name}" is an event, or is '
            "measured once."
        )
    ours, theirs = layout.responses[name].levels, simulated.responses[name].levels
    if ours:
        readable = set(ours) == set(theirs)
    elif request.scale == "count":
        readable = scales[name] != "real" and all(level.isdecimal() for level in theirs)
    else:
        readable = True
    if not readable:
        fitted, drawn = (
            f"the levels {', '.join(levels)}" if levels else f"{scale} values"
            for levels, scale in ((ours, request.scale), (theirs, scales[name]))
        )
        raise InputError(
            f'the model expects {fitted} of "{name}", but the simulator draws {drawn}.'
        )
