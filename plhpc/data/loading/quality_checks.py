"""Rows that can be fitted as they are, but are more likely a slip in the file."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from plhpc.data.loading.external_sort import SortedRows
from plhpc.data.loading.false_rows import repeated_visits, summary_rows
from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.text import label, listing
from plhpc.tables.display import counted

_USUAL_CODES = frozenset(
    sign * code for sign in (1, -1) for code in (99, 888, 998, 999, 8888, 9998, 9999, 99999)
) | {-9}
_GAP = 2.0
"""How far a code lies from all other values, in multiples of their range."""


def check_quality(
    sorted_rows: SortedRows,
    covariates: Collection[str],
    outcomes: Collection[str],
    options: DataOptions,
) -> list[Note]:
    """Warn of each. None of them changes what is fitted."""
    found = [
        *summary_rows(sorted_rows, outcomes, options),
        *_undeclared_codes(sorted_rows),
        *_lone_labels(sorted_rows, covariates),
        *(repeated_visits(sorted_rows, options.time, outcomes) if options.time else ()),
    ]
    return [Note(text, "warning") for text in found]


def _lone_labels(sorted_rows: SortedRows, covariates: Collection[str]) -> list[str]:
    """A label that one subject has: a typing error, or an effect with no sandwich variance."""
    warnings = []
    for name, column in sorted_rows.columns.items():
        if column.kind != "text" or name not in covariates:
            continue
        first, last, row = np.full((3, len(column.labels)), [[np.inf], [-np.inf], [np.inf]])
        for rows in sorted_rows:
            given = rows.select(rows.present([name]), [name])
            level = given.values[name].astype(np.int64)
            np.minimum.at(first, level, given.subject * 1.0)
            np.maximum.at(last, level, given.subject * 1.0)
            np.minimum.at(row, level, given.number * 1.0)
        if lone := [
            f"{column.labels[k]} (row {row[k]:.0f})" for k in np.flatnonzero(first == last)
        ]:
            warnings.append(
                f'Labels of "{name}" that only one subject has: {listing(lone)}. Check the '
                "spelling. The standard error of such a label's effect cannot be trusted."
            )
    return warnings


def _undeclared_codes(sorted_rows: SortedRows) -> list[str]:
    """A value such as 999, far from the rest of its column."""
    numeric = [name for name, column in sorted_rows.columns.items() if column.kind == "number"]
    codes: dict[str, Counter[float]] = {name: Counter() for name in numeric}
    others: dict[str, list[float]] = {name: [] for name in numeric}
    for rows in sorted_rows:
        for name in numeric:
            values = rows.values[name]
            while values.size:
                ends = {np.fmin.reduce(values), np.fmax.reduce(values)}
                if not (found := ends & _USUAL_CODES):
                    others[name] += [end for end in ends if not np.isnan(end)]
                    break
                same = values == (code := min(found))
                codes[name][code] += int(same.sum())
                values = values[~same]
    warnings: list[str] = []
    for name, found_codes in codes.items():
        low, high = min(others[name], default=0.0), max(others[name], default=0.0)
        warnings += [
            (
                f'"{name}" is {label(code)} in {counted(count, "row")}, far from its other values '
                f"({low:.4g} to {high:.4g}). If that is a code for no value, list it in missing."
            )
            for code, count in sorted(found_codes.items())
            if max(code - high, low - code) > _GAP * (high - low) > 0
        ]
    return warnings
