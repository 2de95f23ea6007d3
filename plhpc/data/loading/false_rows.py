"""Rows that are not what they seem: totals, and visits that are there more than once."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from plhpc.data.columns.rows import Rows
from plhpc.data.loading.external_sort import SortedRows
from plhpc.data.options import DataOptions
from plhpc.data.text import excerpt, listing
from plhpc.design import Booleans, Integers
from plhpc.tables.display import counted

_STATISTIC = (
    r"(?:sub|grand )?totals?|totaa?le?|sum|summe|somme|suma|gesamt|overall"
    r"|means?|average|avg|median|mittelwert|moyenne|gemiddelde?|promedio"
)
_SUMMARY_ID = re.compile(
    rf"(?i)(?<![^\W_])(?:{_STATISTIC})(?![\w-])|^(?:all|sd|std\.? ?dev\.?|min|max|count)$"
)
_FEWEST_SUMMED = 20
"""With fewer values than this, one may be the sum of the others by chance."""


def summary_rows(
    sorted_rows: SortedRows, outcomes: Collection[str], options: DataOptions
) -> Iterator[str]:
    """Point out a subject named like "Total", or else a value that is its column's sum or mean."""
    ids = sorted_rows.subjects.matching(_SUMMARY_ID, sorted_rows.kept)
    if ids:
        example = ids[0].split("/")[-1] if len(options.subject_keys) > 1 else ids[0]
        yield (
            f"{sorted_rows.source} seems to have rows of totals or means, and they are fitted as "
            f"subjects: {listing(ids, 5)}. Remove them, or leave them out as in "
            f"where = '{options.subject_keys[-1]} != {excerpt(example)}'."
        )
        return
    numeric = [name for name in outcomes if sorted_rows.columns[name].kind == "number"]
    sums, sizes, counts, largest = np.zeros((4, len(numeric)))
    row = np.zeros(len(numeric), dtype=np.int64)
    last_row, last, given = 0, np.full(len(numeric), np.nan), np.zeros(len(numeric))
    for rows in sorted_rows:
        if rows.number[end := rows.number.argmax()] > last_row:
            last_row, last = rows.number[end], np.array([rows.values[n][end] for n in numeric])
        for k, name in enumerate(numeric):
            gaps = np.isnan(rows.values[name])
            values = np.where(gaps, 0.0, rows.values[name])
            given[k] += len(gaps) - np.count_nonzero(gaps)
            sums[k], counts[k] = sums[k] + values.sum(), counts[k] + np.count_nonzero(values != 0)
            magnitudes = np.abs(values)
            sizes[k] += magnitudes.sum()
            if magnitudes[at := magnitudes.argmax()] > abs(largest[k]):
                largest[k], row[k] = values[at], rows.number[at]
    # Small whole numbers of both signs may add up so by chance, and are then no outlier.
    outlying = np.abs(largest) > sizes / 4
    totals = (abs(2 * largest - sums) <= 1e-6 * abs(sums)) & (counts > _FEWEST_SUMMED) & outlying
    for k in np.flatnonzero(totals)[:1]:
        yield (
            f'{sorted_rows.source}, row {row[k]}: "{numeric[k]}" is the sum of all its other rows, '
            "and is fitted as a visit. If this is a row of totals, remove it or use where."
        )
    # A measurement, which is rounded, may equal the mean by chance.
    means = (abs(last * given - sums) <= 1e-10 * abs(sums)) & (last.round(3) != last)
    for k in np.flatnonzero(means & (counts > _FEWEST_SUMMED))[:1]:
        yield (
            f'{sorted_rows.source}, row {last_row}: "{numeric[k]}" is the mean of all its other '
            "rows, and is fitted as a visit. If this is a row of means, remove it or use where."
        )


def repeated_visits(sorted_rows: SortedRows, time: str, outcomes: Collection[str]) -> Iterator[str]:
    """Point out rows that share a subject and a time. They lie side by side.

    Rows that hold different outcomes of one visit are no repeat.
    """
    counts, examples = {"copy": 0, "clash": 0}, {}
    for rows in sorted_rows:
        same_visit = (np.diff(rows.subject) == 0) & (np.diff(rows.values[time]) == 0)
        if not same_visit.any():
            continue
        alike = same_visit.copy()
        for values in rows.values.values():
            values = np.fmin(values, np.inf)
            alike &= values[1:] == values[:-1]
        copied = np.flatnonzero(alike)
        pairs = {"copy": (copied, copied + 1), "clash": _clashes(rows, same_visit, alike, outcomes)}
        for kind, (earlier, later) in pairs.items():
            counts[kind] += len(later)
            if len(later) and kind not in examples:
                first, second = sorted(rows.number[[earlier[0], later[0]]])
                subject = sorted_rows.subjects.id(sorted_rows.kept[rows.subject[later[0]]])
                examples[kind] = f"rows {first} and {second} of subject {excerpt(subject)}"
    if counts["copy"]:
        yield (
            f"{sorted_rows.source} has {counted(counts['copy'], 'row')} with the same subject, "
            f"{time} and values as another, such as {examples['copy']}. Each counts as a visit."
        )
    if counts["clash"]:
        yield (
            f"{sorted_rows.source} has {counted(counts['clash'], 'row')} with the same subject and "
            f"{time} as another but different values, such as {examples['clash']}. Each counts as "
            'a visit. If ids restart at each site, give subject = ["site", "id"]; if each row is '
            "one outcome of several, give [stacked]; and to choose among the rows, give where."
        )


def _clashes(
    rows: Rows, same_visit: Booleans, alike: Booleans, outcomes: Collection[str]
) -> tuple[Integers, Integers]:
    """Pair each row, copies apart, with an earlier one of its visit that has the same outcome."""
    visit, original = np.cumsum(np.append(True, ~same_visit)), np.append(True, ~alike)
    earlier = np.full(len(rows), -1)
    for name in outcomes:
        given = np.flatnonzero(original & ~np.isnan(rows.values[name]))
        again = np.flatnonzero(np.diff(visit[given]) == 0)
        earlier[given[again + 1]] = given[again]
    return earlier[earlier >= 0], np.flatnonzero(earlier >= 0)
