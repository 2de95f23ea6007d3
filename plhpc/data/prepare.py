"""From a file or frame to the partitions of a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from plhpc.data.columns.subject_ids import Subjects
from plhpc.data.groups import read_clusters, read_partitions
from plhpc.data.loading.external_sort import SortedRows, sort_rows
from plhpc.data.loading.fingerprint import fingerprint
from plhpc.data.loading.quality_checks import check_quality
from plhpc.data.loading.row_counts import Losses, RowCounts
from plhpc.data.matrices.builder import DesignBuilder, add_transitions, learn_design
from plhpc.data.matrices.new_data import write_recipe
from plhpc.data.matrices.outcomes import Coding, learn_codings
from plhpc.data.matrices.summaries import measure
from plhpc.data.matrices.trials import possible_totals
from plhpc.data.notes import Note, warnings_among
from plhpc.data.options import DataOptions
from plhpc.data.partitions.assign import check_partitions, draw
from plhpc.data.partitions.samples import Samples
from plhpc.data.required_columns import covariates_of, required_columns
from plhpc.data.shaping.measured_once import found_once
from plhpc.data.shaping.steps import shape
from plhpc.data.text import listing
from plhpc.design import DataSummary, Integers, Request, Sample
from plhpc.options import FitOptions


@dataclass(frozen=True)
class Prepared:
    """Checked data, ready to be fitted a partition at a time."""

    layout: DataSummary
    labels: tuple[str, ...]
    sizes: tuple[int, ...]
    """The subjects in each partition."""
    rows: tuple[int, ...]
    """The rows of each partition's sample."""
    notes: tuple[str, ...]
    """What was detected and what was dropped, as sentences for the user."""
    cautions: tuple[str, ...]
    """Those notes that deserve a warning."""
    losses: Losses
    summary: Mapping[str, Any]
    """The notes and the counts of rows, as JSON."""
    shaping: Mapping[str, Any]
    """The keys that chose the rows and made the columns, as JSON."""
    recipe: Mapping[str, Any]
    """JSON from which `build_matrices` encodes new data."""
    clusters: tuple[Integers, ...] | None
    """By partition, the (subjects,) cluster of each, numbered from 0 over all partitions."""
    subject_ids: Callable[[int], list[str]]
    """Gives a partition's ids, in the order of its sample's subjects."""
    _samples: Samples
    _sorted_rows: SortedRows

    @cached_property
    def fingerprint(self) -> Mapping[str, str]:
        """It takes a pass over the rows, which a fit that is not stored can do without."""
        return fingerprint(self._sorted_rows)

    def sample(self, partition: int) -> Sample:
        return self._samples[partition]

    def sample_on_disk(self, partition: int, scratch: Path) -> Callable[[], Sample]:
        """A reader of the sample, for any process that sees `scratch`."""
        return self._samples.on_disk(partition, scratch)


def prepare(
    source: Any,
    data_options: DataOptions,
    requests: Sequence[Request],
    options: FitOptions,
    scratch: Path | None = None,
) -> Prepared:
    """Read, check and partition a path or a frame. Every fault of the data is raised here.

    A large table waits in `scratch`, which the caller removes once it has done with the result.
    """
    cluster_by = options.cluster_by
    groupings = [name for name in (options.partition_by, cluster_by) if name is not None]
    sorted_rows, row_counts, builder = read_design(
        source, data_options, requests, groupings, scratch
    )
    requests = [r.measured_once() if r.outcome in row_counts.once else r for r in requests]
    cluster = None if cluster_by is None else read_clusters(cluster_by, sorted_rows)
    codings = learn_codings(requests, row_counts.outcomes, sorted_rows)
    samples = Samples.of(
        (
            builder.sample(rows, {c.column.name: c.code(rows) for c in codings})
            for rows in sorted_rows
        ),
        sorted_rows.scratch,
    )
    outlines = [builder.outline(coding.request, coding.labels) for coding in codings]
    with row_counts.losses.explaining():
        layout = measure(outlines, samples, data_options.time)
    covariates = {name for request in requests for name in covariates_of(request)}
    repeated = [request.outcome for request in requests if not request.once]
    row_counts.notes += check_quality(sorted_rows, covariates, repeated, data_options)
    row_counts.notes += builder.notes() + _events(codings) + possible_totals(codings)

    with row_counts.losses.explaining():
        if options.partition_by is None:
            partition, notes = draw(lambda: samples, layout.subjects, layout, options)
            labels = tuple(str(m + 1) for m in range(partition.max() + 1))
            row_counts.notes += notes
        else:
            partition, labels = read_partitions(options.partition_by, sorted_rows)
        samples = samples.regroup(partition)
        check_partitions(labels, samples, layout, options)
    sizes = np.bincount(partition)
    members = np.split(np.argsort(partition, kind="stable"), np.cumsum(sizes)[:-1])
    return Prepared(
        layout,
        labels,
        tuple(sizes.tolist()),
        tuple(np.bincount(partition, sorted_rows.lengths).astype(int).tolist()),
        tuple(note.text for note in row_counts.notes),
        tuple(warnings_among(row_counts.notes)),
        row_counts.losses,
        row_counts.summary(layout),
        data_options.shaping,
        write_recipe(builder.encoders, sorted_rows.all_columns, data_options, codings),
        None if cluster is None else tuple(cluster[own] for own in members),
        partial(_ids, sorted_rows.subjects, [sorted_rows.kept[own] for own in members]),
        samples,
        sorted_rows,
    )


def read_design(
    source: Any,
    data_options: DataOptions,
    requests: Sequence[Request],
    groupings: Sequence[str],
    scratch: Path | None,
    outcomes: bool = True,
) -> tuple[SortedRows, RowCounts, DesignBuilder]:
    """Read the columns that the requests and the groupings need, and learn the formulas."""
    usages = required_columns(requests, data_options, groupings, outcomes)
    time = [data_options.time] if data_options.time else []
    modelled = [request.outcome for request in requests] if outcomes else []
    required = {r.outcome: [*covariates_of(r), *time] for r in requests}
    required |= {outcome: [outcome, *required[outcome]] for outcome in modelled}
    once = {request.outcome for request in requests if request.once}
    shaped = shape(source, usages, modelled, data_options, once)
    row_counts = RowCounts(shaped.table.name, data_options.subject_name, required)
    row_counts.notes += shaped.table.notes
    row_counts.scheduled = {request.outcome for request in requests if request.transitions}
    row_counts.once = once
    sorted_rows = sort_rows(shaped, data_options, row_counts, scratch, requests)
    if outcomes and (found := found_once(requests, sorted_rows)) != list(requests):
        return read_design(source, data_options, found, groupings, scratch)
    with row_counts.losses.explaining():
        builder = learn_design(requests, required, sorted_rows, data_options.time)
    for request in requests:
        if request.transitions:
            builder, sorted_rows = add_transitions(
                builder, request, required[request.outcome], sorted_rows
            )
    return sorted_rows, row_counts, builder


def _ids(subjects: Subjects, members: Sequence[Integers], partition: int) -> list[str]:
    return subjects.ids(members[partition])


def _events(codings: Sequence[Coding]) -> list[Note]:
    events = [
        f"{coding.column.name} = {coding.labels[1]}"
        for coding in codings
        if coding.request.scale == "binary" and coding.labels != ("0", "1")
    ]
    return [Note(f"The events modelled are {listing(events)}.")] if events else []
