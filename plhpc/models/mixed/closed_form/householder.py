"""The compiled loop that rotates subjects' visits."""

import math
from typing import Any

import numpy as np

from plhpc.models.compiled.cache import kernel


@kernel(
    "void(float64[:, ::1], int64[::1], int64[::1], int64[::1], int64[::1], int64[::1], "
    "int64[:, ::1], float64[:, :, ::1])",
    "the Gaussian likelihood",
)
def rotate(
    table: Any, pivots: Any, columns: Any, seen: Any, starts: Any, lane: Any, places: Any, rows: Any
) -> None:
    """Rotate each run of a (columns, visits) table by the QR of its `pivots`, and pack it.

    The table's first columns go to `columns` of `rows`. Its last mark the outcomes that were
    seen, and go to `seen` as they are. Each run starts at one of `starts`, and has a `lane`. For
    each lane, `places` holds the next free leading row and remaining row.
    """
    width, rotated = rows.shape[2], len(table) - len(seen)
    mirror = np.empty(table.shape[1])
    for run in range(len(lane)):
        first, last = starts[run], starts[run + 1]
        for head in range(first, min(first + len(pivots), last - 1)):
            squares = 0.0
            for t in range(head, last):
                mirror[t] = table[pivots[head - first], t]
                squares += mirror[t] * mirror[t]
            if squares > 1e-200:
                norm = math.copysign(math.sqrt(squares), mirror[head])
                mirror[head] += norm
                scale = 1.0 / (norm * mirror[head])
                for c in range(rotated):
                    along = 0.0
                    for t in range(head, last):
                        along += table[c, t] * mirror[t]
                    for t in range(head, last):
                        table[c, t] -= along * scale * mirror[t]
        own, side = lane[run], lane[run] % width
        for t in range(first, last):
            kind = int(t - first >= len(pivots))
            row = places[own, kind]
            places[own, kind] += 1
            for c in range(len(columns)):
                rows[row, columns[c], side] = table[c, t]
            for m in range(len(seen)):
                rows[row, seen[m], side] = table[rotated + m, t]
