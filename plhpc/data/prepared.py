"""From a file or frame to the partitions of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plhpc.data.account import Account
from plhpc.data.designing import Designer, add_transitions, learn_design
from plhpc.data.doubts import doubts
from plhpc.data.fingerprint import fingerprint
from plhpc.data.layout import measure
from plhpc.data.limits import MOST_PARTITIONS
from plhpc.data.needs import Need, covariates_of, list_needs
from plhpc.data.outcomes import Coding, learn_codings
from plhpc.data.partitions import check_partitions, draw
from plhpc.data.prediction import write_recipe
from plhpc.data.readers import open_table
from plhpc.data.samples import Samples
from plhpc.data.settings import DataSettings
from plhpc.data.spelling import Caution, excerpt, listing
from plhpc.data.staging import Staged, stage
from plhpc.data.subjects import Subjects
from plhpc.design import Integers, Layout, Request, Sample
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
    cautions: tuple[str, ...]
    """Those notes that deserve a warning."""
    summary: Mapping[str, Any]
    """The notes and the counts of rows, as JSON."""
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
    staged, account, designer = read_design(
        source, settings, requests, options.partition_by, scratch
    )
    codings = learn_codings(requests, account.outcomes, staged)
    samples = Samples.of(
        (designer.sample(rows, {c.column.name: c.code(rows) for c in codings}) for rows in staged),
        staged.scratch,
    )
    outlines = [designer.outline(coding.request, coding.labels) for coding in codings]
    layout = measure(outlines, samples, settings.time)
    covariates = {name for request in requests for name in covariates_of(request)}
    account.notes += doubts(staged, covariates, settings.time) + designer.notes() + _events(codings)

    if options.partition_by is None:
        partition, notes = draw(lambda: samples, layout.subjects, layout, options)
        labels = tuple(str(m + 1) for m in range(partition.max() + 1))
        account.notes += notes
    else:
        partition, labels = _partition_by(options.partition_by, staged)
    samples = samples.regroup(partition)
    check_partitions(labels, samples, layout, options)
    sizes = np.bincount(partition)
    members = np.split(staged.kept[np.argsort(partition, kind="stable")], np.cumsum(sizes)[:-1])
    return Prepared(
        layout,
        labels,
        tuple(sizes.tolist()),
        tuple(np.bincount(partition, staged.lengths).astype(int).tolist()),
        tuple(map(str, account.notes)),
        tuple(str(note) for note in account.notes if isinstance(note, Caution)),
        account.summary(layout),
        fingerprint(staged),
        write_recipe(designer.encoders, settings),
        samples,
        staged.subjects,
        members,
    )


def read_design(
    source: Any,
    settings: DataSettings,
    requests: Sequence[Request],
    partition_by: str | None,
    scratch: Path | None,
    outcomes: bool = True,
) -> tuple[Staged, Account, Designer]:
    """Stage the columns that the requests need, and learn their formulas."""
    needs = list_needs(requests, settings, partition_by, outcomes)
    time = [settings.time] if settings.time else []
    required = {r.outcome: [r.outcome] * outcomes + covariates_of(r) + time for r in requests}
    table = open_table(source, {settings.subject: Need(numeric=True)} | needs, settings)
    account = Account(table.name, settings.subject, required)
    account.notes += table.notes
    account.scheduled = {request.outcome for request in requests if request.transitions}
    staged = stage(table, needs, settings, account, scratch)
    designer = learn_design(requests, required, staged, settings.time)
    for request in requests:
        if request.transitions:
            designer, staged = add_transitions(designer, request, required[request.outcome], staged)
    return staged, account, designer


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
