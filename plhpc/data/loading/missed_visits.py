"""Giving every subject a row at every visit, for models that read the visits that were missed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plhpc.data.columns.rows import Rows
from plhpc.data.loading.external_sort import SortedRows
from plhpc.design import Floats, Integers
from plhpc.errors import InputError

MOST_VISITS_PER_ROW = 10
"""Where subjects miss nine visits in ten, their times are more likely their own than a schedule."""


def visit_times(sorted_rows: SortedRows, required: Sequence[str], time: str) -> Floats:
    """(visits,) the times at which some subject has all the `required` columns."""
    seen = [np.unique(rows.values[time][rows.present(required)]) for rows in sorted_rows]
    times = np.unique(np.concatenate(seen))
    if len(times) * len(sorted_rows.kept) > MOST_VISITS_PER_ROW * sorted_rows.lengths.sum():
        raise InputError(
            f'"{time}" has {len(times):,} different values, but a subject has '
            f"{sorted_rows.lengths.mean():.1f} rows on average. This model needs one schedule "
            "of visits for all subjects: give a column of planned times, or of visit numbers."
        )
    return times


def with_missed_visits(
    sorted_rows: SortedRows, outcome: str, time: str, times: Floats
) -> SortedRows:
    """Add the rows that are absent. `sorted_rows` is used up.

    Where the outcome is blank, a blank cell is filled if its column depends only on the subject
    or only on the time, in all the cells that are present. Any other stays blank.
    """
    others = [name for name in sorted_rows.columns if name not in (outcome, time)]
    of_subject, of_time = set(others), {name: np.full(len(times), np.nan) for name in others}
    for rows in sorted_rows:
        subject, visit = rows.subject - rows.subject[0], _visits(rows.values[time], times)
        for name in others:
            values, planned = rows.values[name], visit >= 0
            if not _learn(np.full(subject[-1] + 1, np.nan), subject, values):
                of_subject.discard(name)
            if name in of_time and not _learn(of_time[name], visit[planned], values[planned]):
                del of_time[name]

    lengths = []
    for bucket, given in zip(sorted_rows.buckets, sorted_rows, strict=True):
        rows = _padded(given, time, times)
        subject, visit = rows.subject - rows.subject[0], _visits(rows.values[time], times)
        missed = (visit >= 0) & np.isnan(rows.values.get(outcome, np.nan))
        for name in others:
            values = rows.values[name]
            blank = missed & np.isnan(values)
            if name in of_subject:
                own = np.full(subject[-1] + 1, np.nan)
                _learn(own, subject, values)
                values[blank] = own[subject[blank]]
            elif name in of_time:
                values[blank] = of_time[name][visit[blank]]
        sorted_rows.spill.pop(bucket)
        sorted_rows.spill.put(bucket, np.array([rows.number, rows.subject, *rows.values.values()]))
        lengths.append(np.bincount(subject))
    return replace(sorted_rows, lengths=np.concatenate(lengths))


def _visits(time: Floats, times: Floats) -> Integers:
    """(rows,) positions among `times`, or -1."""
    visit = np.searchsorted(times, time).clip(max=len(times) - 1)
    return np.where(times[visit] == time, visit, -1)


def _learn(known: Floats, group: Integers, values: Floats) -> bool:
    """Put each group's value in `known`, and say whether every value given agrees with it."""
    given = ~np.isnan(values)
    new = given & np.isnan(known[group])
    known[group[new]] = values[new]
    return bool((known[group[given]] == values[given]).all())


def _padded(rows: Rows, time: str, times: Floats) -> Rows:
    """Add a blank row at each absent visit. Messages cite its subject's first row for it."""
    subject, visit = rows.subject - rows.subject[0], _visits(rows.values[time], times)
    absent = np.ones((subject[-1] + 1, len(times)), dtype=bool)
    absent[subject[visit >= 0], visit[visit >= 0]] = False
    whose, when = np.nonzero(absent)
    added = {name: np.full(len(whose), np.nan) for name in rows.values} | {time: times[when]}
    values = {name: np.concatenate([rows.values[name], added[name]]) for name in added}
    origin = np.concatenate([np.arange(len(rows)), np.searchsorted(subject, whose)])
    order = np.lexsort((values[time], subject[origin]))
    values = {name: column[order] for name, column in values.items()}
    return Rows(rows.source, rows.number[origin[order]], rows.subject[origin[order]], values)
