"""Averaging or pooling, for a user who chose neither the partitions nor how to combine them."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from plhpc.data.partitions.assign import Samples, objection_from_data
from plhpc.design import DataSummary
from plhpc.errors import warn
from plhpc.estimation.safety import objection_from_size, pooling_note
from plhpc.options import FitOptions, may_pool
from plhpc.store.base import Store
from plhpc.store.chunks import DamagedError
from plhpc.store.spec import FitSpec
from plhpc.store.study_json import read_spec


def settle_combine(
    options: FitOptions, samples: Samples, partitions: int, layout: DataSummary
) -> tuple[FitOptions, tuple[str, ...]]:
    """The options with `combine` settled as far as the data show, and what to say about that.

    It stays "auto" where averaging looks safe, since the subfits may yet show otherwise.
    """
    if options.combine == "auto" and not options.is_automatic:
        return options.model_copy(update={"combine": "average"}), ()
    if may_pool(options, partitions):
        objection = objection_from_data(samples, partitions, layout)
        if objection := objection or objection_from_size(layout, partitions):
            return options.pooled(), (pooling_note(objection, partitions),)
    return options, ()


class UnsafeAverageError(Exception):
    """Ends the graph of a fit whose subfits show that it should have been pooled."""

    def __init__(self, store: Store, objection: str) -> None:
        super().__init__(store, objection)
        self.store, self.objection = store, objection


def pool_instead(store: Store, objection: str) -> Store:
    """Discard the subfits, tell the user why, and give the store for a pooled fit."""
    spec = store.spec
    # In this order, so that no interruption leaves a pooled spec with subfits that are not.
    store.discard_subfits()
    warn(note := pooling_note(objection, len(spec.partitions)))
    return store.with_spec(replace(spec, options=spec.options.pooled(), notes=(note, *spec.notes)))


def as_pooled_before(spec: FitSpec, directory: Path) -> FitSpec:
    """A spec that is pooled if the same run has already turned to pooling in this directory."""
    if may_pool(spec.options, len(spec.partitions)):
        with suppress(DamagedError):
            if (earlier := read_spec(directory)).options.combine == "pooled":
                return replace(spec, options=spec.options.pooled(), notes=earlier.notes)
    return spec
