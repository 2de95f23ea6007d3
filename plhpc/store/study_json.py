"""A `FitSpec` as study.json, and back."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from plhpc.design import DataSummary, OutcomeSummary, Terms
from plhpc.estimation.estimands import Estimands
from plhpc.estimation.hypotheses import WaldTest
from plhpc.estimation.retention import Retention
from plhpc.estimation.support import Support
from plhpc.models.base import Component
from plhpc.options import FitOptions
from plhpc.parameters import Parameter
from plhpc.store.chunks import DamagedError
from plhpc.store.files import read_json, write_bytes
from plhpc.store.spec import FitSpec, Partition, Tiling
from plhpc.validation import Settings

STUDY_FILE = "study.json"
T = TypeVar("T")


def write_spec(directory: Path, spec: FitSpec) -> None:
    text = json.dumps(spec, default=_plain)
    write_bytes(directory / STUDY_FILE, text.encode(), durable=True)


def read_spec(directory: Path) -> FitSpec:
    fields = read_json(directory / STUDY_FILE) or {}
    try:
        return _build(
            FitSpec,
            fields,
            parameters=tuple(_build(Parameter, each) for each in fields["parameters"]),
            components=tuple(_build(Component, each) for each in fields["components"]),
            partitions=tuple(_build(Partition, each) for each in fields["partitions"]),
            # Format 1 knew only large-sample inference.
            options=FitOptions(**{"small_sample": False} | fields["options"]),
            support=_support(fields.get("support")),
            layout=_layout(fields["layout"]),
            tests=tuple(WaldTest(**each) for each in fields["tests"]),
            estimands=Estimands(**fields.get("estimands", {})),
            recipe=fields["recipe"],
            tiling=Tiling(**fields.get("tiling", {})),
        )
    except (KeyError, TypeError, ValueError):
        raise DamagedError.at(directory / STUDY_FILE) from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Settings):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return dict(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _build(kind: type[T], fields: dict[str, Any], **built: Any) -> T:
    """A dataclass from JSON, whose lists were tuples."""
    plain = {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}
    return kind(**(plain | built))


def _support(fields: dict[str, Any] | None) -> Support | None:
    if fields is None:
        return None
    retentions = tuple(map(_retention, fields.pop("retentions", ())))
    arrays = {name: np.array(values, dtype=float) for name, values in fields.items()}
    return Support(**arrays, retentions=retentions)


def _retention(fields: dict[str, Any]) -> Retention:
    arrays = {name: np.array(fields[name]) for name in ("positions", "covariance", "missed")}
    return _build(Retention, fields, **arrays)


def _layout(fields: dict[str, Any]) -> DataSummary:
    responses = {outcome: _response(each) for outcome, each in fields["responses"].items()}
    return _build(DataSummary, fields, responses=responses)


def _response(fields: dict[str, Any]) -> OutcomeSummary:
    terms = {role: _terms(each) for role, each in fields["terms"].items()}
    steps = {role: tuple(map(_terms, pair)) for role, pair in fields["transitions"].items()}
    return _build(OutcomeSummary, fields, terms=terms, transitions=steps)


def _terms(fields: dict[str, Any]) -> Terms:
    center = np.array(fields["center"], dtype=float)
    spread = np.array(fields["spread"], dtype=float).reshape(len(center), len(center))
    return _build(Terms, fields, center=center, spread=spread)
