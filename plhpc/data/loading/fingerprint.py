"""Digests of the content that a job uses, whatever the file's format or the order of its rows."""

import hashlib
import json

import numpy as np
from numpy.typing import NDArray

from plhpc.data.loading.external_sort import SortedRows
from plhpc.design import Floats

_IDS_AT_ONCE = 65_536


def fingerprint(sorted_rows: SortedRows) -> dict[str, str]:
    """A digest of the subjects, one of each column, and one of all the rows together.

    Rows are sorted by content, so one changed cell can move others. A column's digest is therefore
    a sum over its (subject, value) pairs, which stays the same unless that column changes.
    """
    subjects, joint = hashlib.sha256(), hashlib.sha256()
    for start in range(0, len(sorted_rows.kept), _IDS_AT_ONCE):
        subjects.update(
            sorted_rows.subjects.as_bytes(sorted_rows.kept[start : start + _IDS_AT_ONCE])
        )
    sums = np.zeros(len(sorted_rows.columns), dtype=np.uint64)
    for rows in sorted_rows:
        owner = _mix(rows.subject.astype(np.uint64) + np.uint64(1))
        cells = [_bits(values) for values in rows.values.values()]
        sums += np.array([_mix(bits ^ owner).sum() for bits in cells], dtype=np.uint64)
        for bits in (owner, *cells):
            joint.update(bits.astype("<u8", copy=False).data)
    digests = {"subjects": subjects.hexdigest()[:32]}
    for column, total in zip(sorted_rows.columns.values(), sums.tolist(), strict=True):
        content = json.dumps([total, column.labels, column.ordered]).encode()
        digests[f'column "{column.name}"'] = hashlib.sha256(content).hexdigest()[:32]
    return {**digests, "rows": joint.hexdigest()[:32]}


def _bits(values: Floats) -> NDArray[np.uint64]:
    return np.fmin(values, np.inf).view(np.uint64)  # NaN, which has many patterns, becomes inf


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64: one to one, with each bit affecting all the others."""
    bits = bits ^ (bits >> np.uint64(30))
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return bits
