"""The visits from which subjects' futures are predicted: the fit's own, or any others."""

from collections.abc import Collection
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from plhpc.data.matrices.histories import History, read_history
from plhpc.data.matrices.new_data import read_columns
from plhpc.design import Sample
from plhpc.errors import InputError, warn
from plhpc.result.prediction import FittedModel
from plhpc.tables.display import listed


def history_of(fitted: FittedModel, source: Any, wanted: Collection[str] | None) -> History:
    """Read a frame or a file, or for True the fit's own rows of the subjects `wanted`."""
    if source is True:
        return _own(fitted, wanted)
    if not (
        isinstance(source, str | PathLike) or hasattr(source, "keys") or hasattr(source, "columns")
    ):
        raise InputError(
            f"history should be a table of visits, its path, or True, not {type(source).__name__}."
        )
    spec = fitted.record.spec
    requests = {request.outcome: request for request in spec.model_spec.requests()}
    history = read_history(spec.recipe, spec.layout, requests, source)
    if history.absent:
        warn(f"The history has no column for {listed(history.absent)}, taken as never measured.")
    return replace(history, sample=_event_free(fitted, history.sample))


def _own(fitted: FittedModel, wanted: Collection[str] | None) -> History:
    blocks, samples, ids = fitted.record.blocks, [], list[str]()
    for partition in range(len(fitted.record.spec.partitions)):
        labels = blocks.subjects(partition)
        if here := [i for i, label in enumerate(labels) if wanted is None or label in wanted]:
            samples.append(blocks.sample(partition).take(np.array(here)))
            ids += [labels[i] for i in here]
    if not ids:
        raise InputError(
            f"The fit has no subject {listed(sorted(wanted or ()))}. For new subjects, give their "
            "visits as the history."
        )
    return History(Sample.joined(samples), ids, [])


def _event_free(fitted: FittedModel, sample: Sample) -> Sample:
    """Censor the event at each subject's last visit, which shows that it had not yet happened."""
    layout = fitted.record.spec.layout
    event = next((name for name, each in layout.responses.items() if each.event), None)
    if event is None:
        return sample
    if (
        sample.time is None
        or read_columns(fitted.record.spec.recipe)[str(layout.time)].kind == "date"
    ):
        warn(
            f'With no time column on the scale of "{event}", the predictions do not use the fact '
            "that each subject was free of the event at its last visit."
        )
        return sample
    seen = np.any([sample.usable(r) for r in layout.responses.values() if not r.once], axis=0)
    last = np.zeros(sample.subjects)
    np.fmax.at(last, sample.subject[seen], sample.time[seen])
    ends = np.where(last > 0, -last, np.nan)[sample.subject]
    return replace(sample, responses={**sample.responses, event: ends})
