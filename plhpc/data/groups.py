"""Columns that put each subject in one group: those of `partition_by` and `cluster_by`."""

import numpy as np

from plhpc.data.limits import MOST_PARTITIONS
from plhpc.data.loading.external_sort import SortedRows
from plhpc.data.text import excerpt
from plhpc.design import Floats, Integers
from plhpc.errors import InputError


def read_partitions(name: str, sorted_rows: SortedRows) -> tuple[Integers, tuple[str, ...]]:
    """Read the (subjects,) partition of each subject, and the partitions' labels."""
    distinct, partition = _read_groups("partition_by", name, sorted_rows)
    if len(distinct) > MOST_PARTITIONS:
        raise InputError(
            f'partition_by: "{name}" has {len(distinct):,} values, and the limit is '
            f"{MOST_PARTITIONS:,} partitions."
        )
    return partition, tuple(map(sorted_rows.columns[name].show, distinct))


def read_clusters(name: str, sorted_rows: SortedRows) -> Integers:
    """Read the (subjects,) cluster of each subject, numbered from 0 in the order of the values."""
    distinct, cluster = _read_groups("cluster_by", name, sorted_rows)
    if len(distinct) < 2:
        raise InputError(
            f'cluster_by: "{name}" is the same for every subject. Standard errors come from the '
            "differences between clusters, so there must be several."
        )
    return cluster


def _read_groups(key: str, name: str, sorted_rows: SortedRows) -> tuple[Floats, Integers]:
    """Find the distinct values, and each subject's place among them. One row need show it."""
    column = sorted_rows.columns[name]
    values = np.full(len(sorted_rows.kept), np.nan)
    for rows in sorted_rows:
        given = rows.values[name]
        np.fmax.at(values, rows.subject, given)
        own = values[rows.subject]
        if (wrong := np.isnan(own) | (given < own)).any():
            at = rows.first(wrong)
            [subject] = sorted_rows.subjects.ids(sorted_rows.kept[rows.subject[[at]]])
            has = "no value"
            if not np.isnan(own[at]):
                has = f"both {excerpt(column.show(given[at]))} and {excerpt(column.show(own[at]))}"
            raise InputError(
                f'{rows.place(at)}: subject {excerpt(subject)} has {has} for "{name}". '
                f"{key} needs one value for each subject."
            )
    return np.unique(values, return_inverse=True)
