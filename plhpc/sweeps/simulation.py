"""One simulated data set, and the same data as a model to be fitted reads them."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from plhpc.data.options import DataOptions
from plhpc.data.required_columns import covariates_of
from plhpc.data.simulated import prepare_covariates, with_outcomes
from plhpc.data.text import as_number
from plhpc.design import DataSummary, Floats, Integers, LazyLabels, Request, Sample
from plhpc.errors import InputError
from plhpc.models.base import ModelSpec
from plhpc.options import FitOptions
from plhpc.sweeps.population import SUBJECT, Columns, Population
from plhpc.sweeps.spec import DataGeneratingProcess


def seed_of(process: DataGeneratingProcess, replicate: int, purpose: str) -> int:
    """128 bits that depend on nothing else: not on the grid, the batch or the worker."""
    name = f"{process.key} {replicate} {purpose}"
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:16])


def options_of(process: DataGeneratingProcess, replicate: int, fit: FitOptions) -> FitOptions:
    """The fit's options, with a seed that draws new partitions and resamples in each replicate."""
    return fit.model_copy(update={"seed": seed_of(process, replicate, f"fit {fit.seed}") % 2**63})


def reading_of(population: Population) -> DataOptions:
    return DataOptions(subject=SUBJECT, time=population.time)


def checked_summary(spec: ModelSpec, layout: DataSummary, sample: Sample) -> DataSummary:
    """The layout with what the model must know of the rows before it is bound."""
    labels = LazyLabels(lambda: list(map(str, range(1, sample.subjects + 1))))
    return spec.check_data(layout, [(sample, labels)])[0]


@dataclass(frozen=True)
class Designs:
    """A table of covariates. It builds the design for each set of formulas once."""

    population: Population
    columns: Columns
    _built: dict[str, tuple[DataSummary, Sample]] = field(default_factory=dict)

    def of(self, requests: Sequence[Request]) -> tuple[DataSummary, Sample]:
        """The layout and sample, with placeholders for responses, in the table's order of rows."""
        if (key := repr(requests)) not in self._built:
            frame, reading = pd.DataFrame(self.columns, copy=False), reading_of(self.population)
            self._built[key] = prepare_covariates(frame, reading, requests)
        return self._built[key]


@dataclass(frozen=True)
class SimulatedOutcome:
    """One simulated column."""

    codes: Floats
    """(rows,) as in `Sample.responses`."""
    levels: tuple[str, ...]

    @property
    def is_text(self) -> bool:
        return bool(np.isnan([as_number(level) for level in self.levels]).any())

    def recoded(self, values: Sequence[float]) -> Floats:
        """(rows,) with these values for its levels."""
        return np.append(values, np.nan)[np.nan_to_num(self.codes, nan=-1).astype(np.intp)]

    def numbers(self) -> Floats:
        """(rows,) its values. Levels that are words count from 0."""
        if not self.levels or self.is_text:
            return self.codes
        return self.recoded([as_number(level) for level in self.levels])

    def cells(self) -> NDArray[Any]:
        """(rows,) as a data file holds it."""
        if not self.is_text:
            return self.numbers()
        return np.array([*self.levels, None])[np.nan_to_num(self.codes, nan=-1).astype(np.intp)]


@dataclass(frozen=True)
class DataSet:
    designs: Designs
    outcomes: Mapping[str, SimulatedOutcome]
    requests: Sequence[Request]
    """The simulator's."""

    def frame(self) -> pd.DataFrame:
        cells = {name: outcome.cells() for name, outcome in self.outcomes.items()}
        frame = pd.DataFrame(self.designs.columns | cells)
        for event in (request for request in self.requests if request.status is not None):
            times = frame[event.outcome].groupby(frame[SUBJECT]).transform("first")
            statuses = dict(zip((-1, 1), event.status_levels or (0, 1), strict=True))
            frame[event.outcome], frame[event.status] = (
                times.abs(),
                times.apply(np.sign).map(statuses),
            )
            ended = frame[self.designs.population.time] > times.abs()
            frame = frame[~(ended & frame[SUBJECT].duplicated())].reset_index(drop=True)
        return frame

    def clusters(self, name: str, members: Sequence[Integers]) -> list[Integers]:
        """Number the values of a column among the subjects in these partitions, from 0."""
        of_subject = self.designs.columns[name][:: self.designs.population.visits]
        seen = np.unique(of_subject[np.concatenate(members)])
        if len(seen) < 2:
            raise InputError("Only one cluster has any data.")
        return [np.searchsorted(seen, of_subject[own]) for own in members]

    def read_by(self, requests: Sequence[Request]) -> tuple[DataSummary, Sample]:
        """What a model with these requests sees, or InputError if it is not identified."""
        layout, sample = self.designs.of(requests)
        responses = {}
        for name, response in layout.responses.items():
            outcome, levels = self.outcomes[name], response.levels
            responses[name] = (
                outcome.recoded([levels.index(level) for level in outcome.levels])
                if levels
                else outcome.numbers()
            )
        return with_outcomes(layout, sample, responses)


def draw(process: DataGeneratingProcess, replicate: int) -> DataSet:
    """A replicate's data set. Covariates that leave the simulator undefined raise InputError."""

    def streams(purpose: str) -> np.random.Generator:
        return np.random.default_rng(seed_of(process, replicate, purpose))

    population, spec = process.population, process.simulator
    designs = Designs(population, population.draw(streams))
    try:
        layout, sample = designs.of(spec.requests())
        simulator = spec.bind(checked_summary(spec, layout, sample), FitOptions())
        drawn = simulator.simulate(process.truth, sample, streams("outcomes"))
    except InputError:
        _require_every_level(designs, spec.requests())
        raise
    complete = {
        name: SimulatedOutcome(drawn[name], layout.responses[name].levels) for name in drawn
    }
    numbers = {name: np.nan_to_num(outcome.numbers()) for name, outcome in complete.items()}
    blanks = population.blanks(designs.columns, numbers, streams)
    outcomes = {
        name: replace(outcome, codes=np.where(blanks[name], np.nan, outcome.codes))
        for name, outcome in complete.items()
    }
    return DataSet(designs, outcomes, spec.requests())


def _require_every_level(designs: Designs, requests: Sequence[Request]) -> None:
    """A level that was not drawn takes a parameter with it, which would seem to be misspelt."""
    used = {name for request in requests for name in covariates_of(request)}
    for name, covariate in designs.population.covariates.items():
        for level in covariate.levels if name in used else ():
            if not (designs.columns[name] == level).any():
                raise InputError(f'the level {level!r} of "{name}" was never drawn.')
