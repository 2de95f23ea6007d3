"""From a file or frame to the partitions of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from plhpc.data.account import Account
from plhpc.data.designing import Designer, learn_design
from plhpc.data.fingerprint import fingerprint
from plhpc.data.layout import measure
from plhpc.data.limits import MOST_PARTITIONS
from plhpc.data.needs import Need, covariates_of, list_needs
from plhpc.data.outcomes import Coding, declared_labels, learn_codings
from plhpc.data.partitions import draw
from plhpc.data.prediction import write_recipe
from plhpc.data.readers import open_table
from plhpc.data.samples import Samples
from plhpc.data.settings import DataSettings
from plhpc.data.spelling import counted, excerpt, listing
from plhpc.data.staging import Staged, stage
from plhpc.data.subjects import Subjects
from plhpc.design import Floats, Integers, Layout, Request, Sample
from plhpc.errors import InputError
from plhpc.options import FitOptions


@dataclass(frozen=True)
class Prepared:
    """Checked data, ready to be fitted a partition at a time."""

    layout: Layout
    labels: tuple[str, ...]
    sizes: tuple[int, ...]
    """The subjects in each partition."""
    rows: tuple[int, ...]
    """The rows of each partition's sample."""
    notes: tuple[str, ...]
    """What was detected and what was dropped, as sentences for the user."""
    summary: Mapping[str, Any]
    """The same, with the counts, as JSON."""
    fingerprint: Mapping[str, str]
    recipe: Mapping[str, Any]
    """JSON from which `build_matrices` encodes new data."""
    _samples: Samples
    _subjects: Subjects
    _members: Sequence[Integers]

    def sample(self, partition: int) -> Sample:
        return self._samples[partition]

    def subject_ids(self, partition: int) -> list[str]:
        """In the order of the sample's subjects."""
        return self._subjects.ids(self._members[partition])


def prepare(
    source: Any,
    settings: DataSettings,
    requests: Sequence[Request],
    options: FitOptions,
    scratch: Path | None = None,
) -> Prepared:
    """Read, check and partition a path or a frame. Every fault of the data is raised here.

    A large table waits in `scratch`, which the caller removes after the last use of `sample`.
    """
    staged, account, designer = _read(source, settings, requests, options.partition_by, scratch)
    codings = learn_codings(requests, account.outcomes, staged)
    samples = Samples.of(
        (designer.sample(rows, {c.column.name: c.code(rows) for c in codings}) for rows in staged),
        staged.scratch,
    )
    outlines = [designer.outline(coding.request, coding.labels) for coding in codings]
    layout = measure(outlines, samples, settings.time)
    account.notes += designer.notes() + _events(codings)

    if options.partition_by is None:
        partition, notes = draw(lambda: samples, layout.subjects, layout, options)
        labels = tuple(str(m + 1) for m in range(partition.max() + 1))
        account.notes += notes
    else:
        partition, labels = _partition_by(options.partition_by, staged)
    samples = samples.regroup(partition)
    if len(labels) > 1 and options.combine != "pooled":
        for name, sample in zip(labels, samples, strict=True):
            _check_alone(name, sample, layout, len(labels))
    sizes = np.bincount(partition)
    members = np.split(staged.kept[np.argsort(partition, kind="stable")], np.cumsum(sizes)[:-1])
    return Prepared(
        layout,
        labels,
        tuple(sizes.tolist()),
        tuple(np.bincount(partition, staged.lengths).astype(int).tolist()),
        tuple(account.notes),
        account.summary(layout),
        fingerprint(staged),
        write_recipe(designer.encoders, settings),
        samples,
        staged.subjects,
        members,
    )


def prepare_covariates(
    source: Any, settings: DataSettings, requests: Sequence[Request]
) -> tuple[Layout, Sample]:
    """The design before any outcome exists. Responses are placeholders that cycle through levels."""
    staged, _, designer = _read(source, settings, requests, None, None, outcomes=False)
    outlines = []
    for request in requests:
        levels: tuple[str, ...] = ("0", "1") if request.scale == "binary" else ()
        if request.scale == "ordinal" or (levels and request.levels):
            levels = declared_labels(request)
        outlines.append(designer.outline(request, levels))
    samples = Samples.of((designer.sample(rows, {}) for rows in staged), None)
    sample = samples.regroup(np.zeros(len(staged.kept), dtype=np.int64))[0]
    cycle = np.arange(len(sample.subject), dtype=np.float64)
    sample = replace(sample, responses={o.outcome: cycle % (len(o.levels) or 2) for o in outlines})
    return measure(outlines, [sample], settings.time), sample


def with_outcomes(
    layout: Layout, sample: Sample, responses: Mapping[str, Floats]
) -> tuple[Layout, Sample]:
    """The same design with other outcomes, coded as in `Sample.responses` and checked."""
    sample = replace(sample, responses=dict(responses))
    return measure(layout.responses.values(), [sample], layout.time), sample


def _read(
    source: Any,
    settings: DataSettings,
    requests: Sequence[Request],
    partition_by: str | None,
    scratch: Path | None,
    outcomes: bool = True,
) -> tuple[Staged, Account, Designer]:
    needs = list_needs(requests, settings, partition_by, outcomes)
    time = [settings.time] if settings.time else []
    required = {r.outcome: [r.outcome] * outcomes + covariates_of(r) + time for r in requests}
    table = open_table(source, {settings.subject: Need(numeric=True)} | needs, settings)
    account = Account(table.name, settings.subject, required)
    account.notes += table.notes
    staged = stage(table, needs, settings, account, scratch)
    return staged, account, learn_design(requests, required, staged, settings.time)


def _events(codings: Sequence[Coding]) -> list[str]:
    events = [
        f"{coding.column.name} = {coding.labels[1]}"
        for coding in codings
        if coding.request.scale == "binary" and coding.labels != ("0", "1")
    ]
    return [f"The events modelled are {listing(events)}."] if events else []


def _partition_by(name: str, staged: Staged) -> tuple[Integers, tuple[str, ...]]:
    """(subjects,) the partition of each, and the labels. A subject need show it in one row only."""
    column = staged.columns[name]
    values = np.full(len(staged.kept), np.nan)
    for rows in staged:
        given = rows.values[name]
        np.fmax.at(values, rows.subject, given)
        own = values[rows.subject]
        if (wrong := np.isnan(own) | (given < own)).any():
            at = rows.first(wrong)
            [subject] = staged.subjects.ids(staged.kept[rows.subject[[at]]])
            has = "no value"
            if not np.isnan(own[at]):
                has = f"both {excerpt(column.show(given[at]))} and {excerpt(column.show(own[at]))}"
            raise InputError(
                f'{rows.place(at)}: subject {excerpt(subject)} has {has} for "{name}". '
                "partition_by needs one value for each subject."
            )
    distinct, partition = np.unique(values, return_inverse=True)
    if len(distinct) > MOST_PARTITIONS:
        raise InputError(
            f'partition_by: "{name}" has {len(distinct):,} values, and the limit is '
            f"{MOST_PARTITIONS:,} partitions."
        )
    return partition, tuple(map(column.show, distinct))


def _check_alone(name: str, sample: Sample, layout: Layout, partitions: int) -> None:
    """Averaging needs each partition to identify every parameter by itself."""
    try:
        for response in measure(layout.responses.values(), [sample], None).responses.values():
            columns = [len(t.names) for role, t in response.terms.items() if role != "offset"]
            parameters = max(len(response.levels), 2) + sum(columns)
            if response.subjects <= parameters:
                raise InputError(
                    f'"{response.outcome}" has {counted(response.subjects, "subject")} for at '
                    f"least {parameters} parameters."
                )
    except InputError as error:
        raise InputError(
            f"The data cannot bear {partitions:,} partitions that are fitted alone. In partition "
            f'{excerpt(name)}: {error} Use fewer partitions, or combine = "pooled".'
        ) from None
