"""Evaluate one outcome on the part of its grid that can carry weight.

A node's height is the log of a bound on its weight, which is 0 at the mode. Heights are concave, so
a row ends once they are negligible and falling, and the table ends at a row that is all negligible.
"""

import math

from plhpc.models.compiled.cache import inline, part
from plhpc.models.compiled.elementary import exp
from plhpc.models.compiled.elements import lane, number
from plhpc.models.compiled.lanes import WIDTH, Lanes, anywhere, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.kernel.factorised.axes import Axes
from plhpc.models.mixed.kernel.factorised.grid import POSITION, Grid, Tables
from plhpc.models.mixed.kernel.nodes import tabulate
from plhpc.models.mixed.kernel.state import LaneBatch, Posterior

FIRST_ROW, LAST_ROW, FIRST_VECTOR, LAST_VECTOR, USED = range(5)


@inline
def locate(
    post: Posterior, axes: Axes, grid: Grid, m: int, row: int, vector: int, z: Table, d: int
) -> tuple[Lanes, Lanes]:
    """Set z at a vector of outcome m's nodes, with no residual, and return their coordinates."""
    across, along = (
        fill(number(grid.nodes[m, 1 - m, POSITION], row)),
        grid.nodes[m, m, POSITION, vector],
    )
    x0, x1 = (across, along) if m else (along, across)
    for j in range(d):
        z[j] = post.mode[j] + x0 * axes.directions[m, 0, j] + x1 * axes.directions[m, 1, j]
    return x0, x1


@part
def evaluate(batch: LaneBatch, m: int, z: Table, values: Table, d2s: Table) -> Lanes:
    return tabulate(batch, m, z, values, d2s, True)


@part
def fill_table(
    batch: LaneBatch, post: Posterior, axes: Axes, grid: Grid, tables: Tables, m: int
) -> None:
    """Fill outcome m's slots and window."""
    rows, vectors = grid.counts[m, 1 - m], grid.counts[m, m] // WIDTH
    z, c, floor, window = post.spare[0], axes.quadratics[m], axes.floor[0], tables.windows[m]
    first_row, last_row, first_vector, last_vector, slot = rows, 0, vectors, 0, 0
    for rising in range(2):
        row, start = rows // 2 + rising - 1, vectors // 2
        while 0 <= row < rows:
            before, best, vector, way, go_back = slot, -math.inf, start, 1, False
            origin = start
            while 0 <= vector < vectors:
                x0, x1 = locate(post, axes, grid, m, row, vector, z, batch.outcomes[m].end)
                values = tables.values[m, slot]
                height = evaluate(batch, m, z, values, tables.d2s[min(slot, tables.stored)])
                height += x0 * (c[0] + c[2] * x0 + c[3] * x1) + x1 * (c[1] + c[4] * x1)
                height -= post.peaks[m]
                if anywhere(height > floor):
                    values[0] = where(height > floor, exp(height), 0.0)
                    tables.places[m, slot, 0], tables.places[m, slot, 1] = row, vector
                    first_row, last_row = min(first_row, row), max(last_row, row)
                    first_vector, last_vector = min(first_vector, vector), max(last_vector, vector)
                    slot += 1

                left, right, lowest = lane(height, 0), lane(height, WIDTH - 1), lane(floor, 0)
                if max(left, right) > best:
                    best, start = max(left, right), vector
                leftward, rightward = left > min(right, lowest), right > min(left, lowest)
                go_back = leftward if vector == origin else go_back
                if way == 1 and not (rightward and vector + 1 < vectors):
                    vector, way = origin - 1 if go_back else -1, -1
                else:
                    vector = vector + way if way == 1 or leftward else -1
            row = row + 2 * rising - 1 if slot > before else -1
    window[FIRST_ROW], window[LAST_ROW], window[USED] = first_row, last_row, slot
    window[FIRST_VECTOR], window[LAST_VECTOR] = first_vector, last_vector
