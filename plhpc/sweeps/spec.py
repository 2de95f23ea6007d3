"""A sweep as users write it, and the scenarios that it stands for."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool, StrictFloat

from plhpc.data.partitions.assign import SUBJECTS_A_PARTITION
from plhpc.data.toml_files import read_toml
from plhpc.errors import InputError
from plhpc.estimation.hypotheses import WaldTest
from plhpc.job import parse_model
from plhpc.models.base import ModelSpec
from plhpc.options import FitOptions, Whole
from plhpc.sweeps.grid import SECTIONS, AxisValue, applied, parse_grid
from plhpc.sweeps.pilot import with_pilot
from plhpc.sweeps.population import Population
from plhpc.sweeps.record import SUBJECTS_AXIS, spell_point
from plhpc.validation import Settings

MOST_FITS = 10_000_000
_FIRST_GUESS = 100


class PowerTarget(Settings):
    """A sweep's `[power]` table, which asks for a sample size."""

    target: Annotated[StrictFloat, Field(ge=0.5, le=0.999)] = 0.8
    test: str
    """A parameter's name, or that of one of `[[tests]]`."""
    most: Annotated[Whole, Field(ge=10, le=10_000_000)] = 5000
    """The search tries no more subjects than this."""


class Header(Settings):
    """The top level of a sweep. Its sections are checked later, once for each scenario."""

    seed: Annotated[Whole, Field(ge=0)] = 0
    replicates: Annotated[Whole, Field(ge=1)] = 1000
    level: Annotated[StrictFloat, Field(gt=0, lt=1)] = 0.95
    intervals: Literal["scaled", "symmetric"] = "scaled"
    shared: StrictBool = False
    tests: tuple[WaldTest, ...] = ()
    power: PowerTarget | None = None
    pilot: None = None
    """It is written out as `model` and `truth` before this is read."""
    grid: dict[str, Any] = Field(default_factory=dict)
    exclude: tuple[dict[str, Any], ...] = ()
    population: dict[str, Any]
    model: dict[str, Any]
    truth: dict[str, Any]
    simulator: dict[str, Any] | None = None
    targets: dict[str, Any] = Field(default_factory=dict)
    fit: dict[str, Any] = Field(default_factory=dict)


class _Values(Settings):
    truth: dict[str, StrictFloat]
    targets: dict[str, StrictFloat]


@dataclass(frozen=True)
class DataGeneratingProcess:
    """All that decides a scenario's data sets. Scenarios that share it see the same ones."""

    seed: int
    population: Population
    simulator: ModelSpec
    truth: Mapping[str, float]

    @cached_property
    def key(self) -> str:
        return _digest(self.seed, _given(self.population), _model(self.simulator), self.truth)


@dataclass(frozen=True)
class Method:
    """All that is done to a data set."""

    model: ModelSpec
    fit: FitOptions
    tests: tuple[WaldTest, ...]


@dataclass(frozen=True)
class Scenario:
    """One point of the grid."""

    point: Mapping[str, Any]
    """Its value on each axis."""
    process: DataGeneratingProcess
    method: Method
    targets: Mapping[str, float]

    @cached_property
    def key(self) -> str:
        """Names its replicates, wherever it stands in whichever grid."""
        tests = [_given(test) | {"name": ""} for test in self.method.tests]
        fit = _given(self.method.fit)
        splits = self.process.population.subjects >= 2 * SUBJECTS_A_PARTITION
        if fit.get("combine") == "average" and ("partitions" in fit or not splits):
            del fit["combine"]  # it is what the default does, and was the default of stored sweeps
        return _digest(self.process.key, _model(self.method.model), fit, tests)


@dataclass(frozen=True)
class Sweep:
    source: str
    """Its name in messages."""
    table: Mapping[str, Any]
    header: Header
    scenarios: tuple[Scenario, ...]
    is_search: bool = False
    """Whether the numbers of subjects are to be found, since the grid did not list them."""


def read_sweep(path: Path, replicates: int | None = None) -> Sweep:
    return parse_sweep(read_toml(path), str(path), replicates, path.parent)


def parse_sweep(
    given: Mapping[str, Any], source: str, replicates: int | None = None, folder: Path = Path()
) -> Sweep:
    """The sweep in a table, with `replicates` in place of its own. A pilot lies in `folder`."""
    with error_context(source):
        given = with_pilot(given, folder)
        table = _plain({**given} | ({} if replicates is None else {"replicates": replicates}))
        _refuse_misplaced(table)
    header = Header.parse(table, source)
    with error_context(source):
        axes = parse_grid(header.grid, header.exclude).axes
    if header.power is not None and header.power.target <= 1 - header.level:
        raise InputError(f"{source}, [power]: at this level, a test rejects that often by chance.")
    if header.power is not None and SUBJECTS_AXIS not in axes:
        first = header.population.get("subjects", min(_FIRST_GUESS, header.power.most))
        table["grid"] = {**header.grid, SUBJECTS_AXIS: [first]}
        return replace(parse_sweep(table, source), is_search=True)
    sections = {name: getattr(header, name) for name in SECTIONS}
    # The data come from the model as written, so that an axis over the model leaves them alone.
    sections["simulator"] = _plain(header.model if header.simulator is None else header.simulator)
    with error_context(source):
        points = list(parse_grid(header.grid, header.exclude).points())
        if not points:
            raise InputError("[[exclude]] leaves no scenario.")
        if (fits := len(points) * header.replicates) > MOST_FITS:
            raise InputError(
                f"{len(points):,} scenarios of {header.replicates:,} replicates are {fits:,} "
                f"fits. The limit is {MOST_FITS:,}."
            )
    scenarios = tuple(_scenario(header, sections, point, source) for point in points)
    return Sweep(source, table, header, scenarios)


def place(source: str, point: Mapping[str, Any]) -> str:
    """Where a fault lies, for a message."""
    return f"{source} (at {spell_point(point)})" if point else source


@contextmanager
def error_context(where: str) -> Iterator[None]:
    """Say where an InputError arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _scenario(
    header: Header, sections: Mapping[str, Any], choices: Mapping[str, AxisValue], source: str
) -> Scenario:
    point = {axis: choice.label for axis, choice in choices.items()}
    where = place(source, point)
    with error_context(where):
        tables = applied(sections, choices)
    population = Population.parse(tables["population"], f"{where}, [population]")
    values = _Values.parse({name: tables[name] for name in ("truth", "targets")}, where)
    model = parse_model(tables["model"], where)
    try:
        simulator = parse_model(tables["simulator"], where)
    except InputError as error:
        raise InputError(str(error).replace(", [model]", ", [simulator]", 1)) from None
    fit = FitOptions.parse(tables["fit"], f"{where}, [fit]")
    process = DataGeneratingProcess(header.seed, population, simulator, values.truth)
    return Scenario(point, process, Method(model, fit, header.tests), values.targets)


def _refuse_misplaced(table: Mapping[str, Any]) -> None:
    if "data" in table:
        raise InputError("this names a data file, so it is a job for plhpc fit, not a sweep.")
    for section in ("population", "truth", "targets", "model", "fit", "grid", "power"):
        keys = table.get(section)
        for key in ("replicates", "level", "intervals", "pilot", *["seed"] * (section != "fit")):
            if isinstance(keys, Mapping) and key in keys and not isinstance(keys[key], Mapping):
                raise InputError(f'the key "{key}" belongs at the top, before any [heading].')


def _plain(value: Any) -> Any:
    """What a Python user gave, as the values that a TOML file would hold."""
    if isinstance(value, Settings):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(inner) for inner in value]
    if not isinstance(value, str | int | float):
        raise InputError(f"{value!r:.80} is not a number, a text, a list or a table.")
    return value


def _given(settings: Settings) -> dict[str, Any]:
    """Leave out the defaults, so that neither spelling one out nor a new key changes any seed."""
    return settings.model_dump(mode="json", exclude_defaults=True)


def _model(spec: ModelSpec) -> list[Any]:
    requests = spec.requests()
    formulas = {formula for request in requests for formula in request.formulas.values()}

    def respaced(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: respaced(inner) for key, inner in value.items()}
        return _evenly_spaced(value) if isinstance(value, str) and value in formulas else value

    return [spec.kind, [request.outcome for request in requests], respaced(_given(spec))]


def _evenly_spaced(formula: str) -> str:
    """Respace a formula outside its quotes and backticks, so that tidying it redraws no data."""
    tokens = re.findall(r"""`[^`]*`|"[^"]*"|'[^']*'|\S""", formula)
    return "".join(f" {token} " if token in "+-*" else token for token in tokens)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]
