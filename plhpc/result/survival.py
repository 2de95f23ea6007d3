"""Each subject's probability of staying free of the event, given its history."""

from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from plhpc.data.matrices.histories import read_history
from plhpc.design import Floats, Sample
from plhpc.errors import InputError, warn
from plhpc.estimation.inference import interval
from plhpc.models.mixed.families.event import Event
from plhpc.models.mixed.normal_scores.model import ScoredModel
from plhpc.models.mixed.survival import log_survival_with_errors
from plhpc.result.ids import in_order, typed_ids
from plhpc.result.prediction import FittedModel
from plhpc.tables.display import listed

if TYPE_CHECKING:
    import pandas as pd


def event_model(fitted: FittedModel) -> tuple[ScoredModel, Event]:
    """The fit's model and its event, or InputError."""
    if not isinstance(model := fitted.model, ScoredModel) or model.event is None:
        raise InputError('This model has no time to an event. Add an outcome of family "event".')
    return model, model.event


def checked_times(name: str, given: Any, least: float = 0.0) -> Floats:
    """(times,) from one number or several."""
    times = [given] if isinstance(given, Real | str) or not np.iterable(given) else list(given)
    if not times or not all(isinstance(t, Real) and least <= float(t) < np.inf for t in times):
        raise InputError(f"{name} takes finite times from {least:g} on, not {given!r}.")
    return np.array(times, dtype=float)


def event_times(event: Event, sample: Sample) -> Floats:
    """(subjects,) negative if censored, and NaN if unknown."""
    usable, times = sample.usable(event.response), np.full(sample.subjects, np.nan)
    times[sample.subject[usable]] = sample.responses[event.name][usable]
    return times


def require_visit_times(fitted: FittedModel, purpose: str) -> None:
    """Require the visits' times, without which later visits would pass for part of the history."""
    spec = fitted.record.spec
    kinds = {column["name"]: column["kind"] for column in spec.recipe["columns"]}
    timed = spec.layout.time is not None and kinds[spec.layout.time] != "date"
    if not (timed or all(response.once for response in spec.layout.responses.values())):
        raise InputError(
            f"{purpose} needs the time of each visit, on the scale of the event. Name that column "
            'in the job, as in time = "year".'
        )


def survival_table(
    fitted: FittedModel, history: Any, start: float, times: Any, level: float
) -> "pd.DataFrame":
    """A row for each subject and time. Intervals are symmetric in log(-log(survival))."""
    import pandas as pd

    (model, event), record = event_model(fitted), fitted.record
    require_visit_times(fitted, "Predicted survival")
    if len(starts := checked_times("start", start)) > 1:
        raise InputError("start takes one time. Call survival once for each.")
    later = checked_times("times", times, start := float(starts[0]))
    if later.max() > (longest := record.spec.layout.facts["follow_up"]):
        warn(f"No subject was followed beyond {longest:.6g}. Later survival is extrapolated.")

    covariance, ids, parts = np.nan_to_num(record.covariance()), list[str](), []
    for sample, labels in _histories(fitted, event, history, start):
        parts.append(
            log_survival_with_errors(model, fitted.values, covariance, sample, start, later)
        )
        ids += labels
    if not ids:
        raise InputError(f"No subject of the fit was still followed after {start:g}.")
    order = in_order(ids)
    logs, errors = (np.vstack(each)[order].ravel() for each in zip(*parts, strict=True))
    df = fitted.record.spec.reference.df[fitted.free(event.name)].min()
    most, least = interval(-logs, errors, df, "log", level)[::-1]
    subjects = typed_ids(ids)
    return pd.DataFrame(
        {
            "subject": [subjects[i] for i in order for _ in later],
            "time": np.tile(later, len(ids)),
            "estimate": np.exp(logs),
            "ci_low": np.where(logs < 0, np.exp(-most), 1.0),
            "ci_high": np.where(logs < 0, np.exp(-least), 1.0),
        }
    )


def _histories(
    fitted: FittedModel, event: Event, source: Any, start: float
) -> Iterator[tuple[Sample, list[str]]]:
    """Yield the source's histories, or else those of the fit's subjects at risk after `start`."""
    spec, blocks = fitted.record.spec, fitted.record.blocks
    if source is not None:
        requests = {request.outcome: request for request in spec.model_spec.requests()}
        history = read_history(spec.recipe, spec.layout, requests, source)
        if history.absent:
            warn(f"The history has no column for {listed(history.absent)}, which is left out.")
        yield history.sample, history.ids
        return
    for partition in range(len(spec.partitions)):
        sample, labels = blocks.sample(partition), blocks.subjects(partition)
        if len(at_risk := np.flatnonzero(np.abs(event_times(event, sample)) > start)):
            yield sample.take(at_risk), [labels[i] for i in at_risk.tolist()]
