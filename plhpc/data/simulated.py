"""For simulation: a design whose outcomes come later, and samples that were never a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plhpc.data.matrices.outcomes import declared_labels
from plhpc.data.matrices.summaries import measure
from plhpc.data.options import DataOptions
from plhpc.data.partitions.assign import assign_partitions, check_partitions
from plhpc.data.partitions.samples import Samples
from plhpc.data.prepare import read_design
from plhpc.design import DataSummary, Floats, Integers, Request, Sample
from plhpc.options import FitOptions


def prepare_covariates(
    source: Any, options: DataOptions, requests: Sequence[Request]
) -> tuple[DataSummary, Sample]:
    """The design before any outcome exists. Its responses are mere placeholders."""
    sorted_rows, _, builder = read_design(source, options, requests, (), None, outcomes=False)
    outlines = []
    for request in requests:
        levels: tuple[str, ...] = ("0", "1") if request.scale == "binary" else ()
        if request.scale == "ordinal" or (levels and request.levels):
            levels = declared_labels(request)
        outlines.append(builder.outline(request, levels))
    samples = Samples.of((builder.sample(rows, {}) for rows in sorted_rows), None)
    sample = samples.regroup(np.zeros(len(sorted_rows.kept), dtype=np.int64))[0]
    cycle = np.arange(len(sample.subject), dtype=np.float64)
    cycles = {False: cycle, True: sample.subject.astype(np.float64)}
    responses = {o.outcome: cycles[o.once] % (len(o.levels) or 2) for o in outlines}
    sample = replace(sample, responses=responses)
    return replace(measure(outlines, [sample], options.time), placeholders=True), sample


def with_outcomes(
    layout: DataSummary, sample: Sample, responses: Mapping[str, Floats]
) -> tuple[DataSummary, Sample]:
    """Give a design other outcomes, coded as in `Sample.responses`, and check them."""
    sample = replace(sample, responses=dict(responses))
    return measure(layout.responses.values(), [sample], layout.time), sample


def split_sample(
    layout: DataSummary, sample: Sample, options: FitOptions
) -> tuple[list[Sample], list[Integers]]:
    """Draw the partitions that `prepare` would give for the same rows, or raise its InputError.

    Beside them are the positions in `sample` of each one's subjects.
    """
    counts = np.logical_or.reduce([sample.usable(r) for r in layout.responses.values()])
    kept = np.flatnonzero(np.bincount(sample.subject[counts]))
    if len(kept) < sample.subjects:
        sample = sample.take(kept)
    partition = assign_partitions(sample, layout, options)
    if not partition.any():
        return [sample], [kept]
    members = [np.flatnonzero(partition == m) for m in range(partition.max() + 1)]
    samples = [sample.take(own) for own in members]
    check_partitions([str(m + 1) for m in range(len(samples))], samples, layout, options)
    return samples, [kept[own] for own in members]


def read_columns(source: Any, options: DataOptions, requests: Sequence[Request]) -> pd.DataFrame:
    """The columns that a job uses, as `prepare` understands them and in its order of rows."""
    sorted_rows, _, _ = read_design(source, options, requests, (), None)
    buckets = list(sorted_rows)
    subject = np.concatenate([rows.subject for rows in buckets])
    columns: dict[str, Any] = {
        options.subject_name: sorted_rows.subjects.ids(sorted_rows.kept[subject])
    }
    for name, column in sorted_rows.columns.items():
        values: Any = np.concatenate([rows.values[name] for rows in buckets])
        if column.kind == "text":
            codes = np.nan_to_num(values, nan=-1).astype(np.int64)
            values = pd.Categorical.from_codes(codes, pd.Index(column.labels), column.ordered)
        elif column.kind == "date":
            values = pd.to_datetime(values, unit="D").round("ms")
        columns.setdefault(name, values)
    return pd.DataFrame(columns)
