"""A fitted pilot study as a sweep's model and truth."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plhpc.errors import InputError
from plhpc.job import as_path
from plhpc.result import Result, record_of
from plhpc.result.prediction import FittedModel
from plhpc.store.results import read_record
from plhpc.store.spec import FitSpec
from plhpc.validation import Settings


def with_pilot(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Write out `pilot`, a Result or a run directory, as the `[model]` and `[truth]` that it gives.

    The sweep's own keys in those tables win. So the study as stored needs the pilot no more.
    """
    table = dict(table)
    if (pilot := table.pop("pilot", None)) is None:
        return table
    record = (
        record_of(pilot)
        if isinstance(pilot, Result)
        else read_record(folder / as_path(pilot, "pilot"))
    )
    for learned in record.spec.recipe["formulas"].values():
        for label in learned["states"]:
            raise InputError(
                f"{label} was learned from the pilot's data, and would mean something else in "
                "each simulated study. Fit the pilot with fixed numbers, as in I(age - 50)."
            )
    model, truth = table.get("model", {}), table.get("truth", {})
    if not isinstance(model, Mapping | Settings) or not isinstance(truth, Mapping):
        raise InputError("[model] and [truth] should be tables of keys.")
    if isinstance(model, Settings):
        model = model.model_dump(mode="json", exclude_none=True)
    return table | {
        "model": _as_found({**record.spec.model, **model}, record.spec),
        "truth": _truth(FittedModel(record), truth),
    }


def _as_found(model: dict[str, Any], spec: FitSpec) -> dict[str, Any]:
    """Declare what the pilot's data showed, such as levels, since a sweep has no data."""

    def declared(table: Any, outcome: Any) -> Any:
        table = {"family": table} if isinstance(table, str) else table
        response = spec.layout.responses.get(str(outcome))
        if not isinstance(table, Mapping) or response is None:
            return table
        shown: dict[str, Any] = {"levels": list(response.levels)} if response.levels else {}
        if response.event:
            shown["knots"] = spec.layout.facts["knots"]
        elif response.once:
            shown["once"] = True
        given = {
            key: value for key, value in table.items() if value is not None and value is not False
        }
        return shown | given

    if not isinstance(outcomes := model.get("outcomes"), Mapping):
        return dict(declared(model, model.get("outcome")))
    return model | {"outcomes": {name: declared(each, name) for name, each in outcomes.items()}}


def _truth(fitted: FittedModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """Prefer correlations to covariances, so that a deviation can be changed on its own."""
    truth = fitted.model.as_truth(fitted.values)
    implied = fitted.model.truth(truth)
    named = {(p.kind, p.effects): p.name for p in fitted.record.spec.parameters}
    for (kind, effects), covariance in named.items():
        if kind == "cov" and covariance in truth and covariance not in given:
            del truth[covariance]
            truth[named["cor", effects]] = implied.get(named["cor", effects], 0.0)
    return {**{name: float(value) for name, value in truth.items()}, **given}
