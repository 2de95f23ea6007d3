"""The record of a sweep: what its scenarios are, and how their replicates came out."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from plhpc.errors import FitError, InputError
from plhpc.store.directory import read_manifest
from plhpc.store.files import read_json, write_json
from plhpc.sweeps.replicates import Fits, Replicates, read_fits

MEASURES = ("bias", "emp_se", "model_se", "mse", "coverage", "power", "relative_efficiency", "are")
COLUMNS = (
    *("scenario", "replicate", "parameter", "truth", "converged", "failed", "boundary"),
    *("undefined", "cause", "estimate", "std_error", "ci_low", "ci_high", "seconds", "outside"),
    *(f"{measure}{suffix}" for measure in MEASURES for suffix in ("", "_mcse")),
)
"""The columns of a sweep's tables, whose names an axis may not take."""
SUBJECTS_AXIS = "population.subjects"
SWEEP_FILE = "sweep.toml"
_DESCRIPTION = "scenarios.json"


@dataclass(frozen=True)
class Estimand:
    """A fitted parameter, and what it should estimate."""

    name: str
    truth: float
    """NaN if the simulator lacks it and no target is given."""
    scale: str
    tested: bool


@dataclass(frozen=True)
class ScenarioInfo:
    """One scenario of the grid, without its models."""

    key: str
    """Names its replicates."""
    process: str
    """Scenarios with the same one see the same data sets."""
    point: Mapping[str, Any]
    """Its value on each axis."""
    estimands: tuple[Estimand, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(estimand.name for estimand in self.estimands)


@dataclass(frozen=True)
class Usage:
    """How the workers spent the last run that had anything to do."""

    fits: int
    seconds: float
    """From asking for the workers until they had gone."""
    workers: int
    busy: float
    """Their seconds of simulating and fitting, added up."""

    @property
    def busy_share(self) -> float:
        return self.busy / (self.workers * self.seconds)


@dataclass(frozen=True)
class SweepInfo:
    seed: int
    replicates: int
    level: float
    intervals: str
    tests: tuple[str, ...]
    cells: tuple[ScenarioInfo, ...]
    usage: Usage | None = None
    target_power: float | None = None
    """If a sample size is wanted, with the name of the test that should have this power."""
    target_test: str = ""


@dataclass(frozen=True)
class SweepRecord:
    """All that is known about a finished sweep."""

    description: SweepInfo
    replicates: tuple[Replicates, ...]
    """For each cell, its replicates from 1 up."""

    @classmethod
    def of(cls, description: SweepInfo, fits: Fits, directory: Path | None) -> "SweepRecord":
        """The record, or FitError if `fits` lacks a replicate. Any beyond are left out."""
        wanted, cells = description.replicates, description.cells
        found = [fits[cell.key].up_to(wanted) for cell in cells if cell.key in fits]
        if (count := sum(len(each.numbers) for each in found)) < wanted * len(cells):
            raise FitError(
                f"The sweep in {directory} has {count:,} of its {wanted * len(cells):,} fits. "
                "Run the same command again to finish it."
            )
        return cls(description, tuple(found))


def spell(value: Any) -> str:
    """A value on an axis, as text."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def spell_point(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{axis} = {spell(value)}" for axis, value in point.items())


def write_sweep_info(directory: Path, description: SweepInfo) -> None:
    table = asdict(description)
    for estimand in (each for cell in table["cells"] for each in cell["estimands"]):
        if math.isnan(estimand["truth"]):
            estimand["truth"] = None  # JSON has no NaN.
    write_json(directory / _DESCRIPTION, table, durable=True)


def read_sweep_info(directory: Path) -> SweepInfo | None:
    """Read a sweep's description, or give None if it is missing or damaged."""
    table = read_json(directory / _DESCRIPTION) or {}
    try:
        cells = tuple(
            ScenarioInfo(**cell | {"estimands": tuple(map(_estimand, cell["estimands"]))})
            for cell in table["cells"]
        )
        usage = table["usage"] and Usage(**table["usage"])
        return replace(SweepInfo(**table), cells=cells, tests=(*table["tests"],), usage=usage)
    except (KeyError, TypeError):
        return None


def is_sweep(directory: Path) -> bool:
    return (read_manifest(directory) or {}).get("kind") == "sweep"


def read_sweep_record(directory: Path) -> SweepRecord:
    if not is_sweep(directory):
        raise InputError(f"{directory} is not the run directory of a sweep.")
    if (description := read_sweep_info(directory)) is None:
        raise FitError(
            f"{directory / _DESCRIPTION} is missing or damaged. Run the sweep again to repair it."
        )
    return SweepRecord.of(description, read_fits(directory), directory)


def _estimand(table: dict[str, Any]) -> Estimand:
    return replace(Estimand(**table), truth=math.nan if table["truth"] is None else table["truth"])
