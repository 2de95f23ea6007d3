"""Carry tables from one outcome's grid to the other's, by two banded matrix products each.

A table of order n is also carried with each product of up to n residuals: w on the way to the
first outcome, and e on the way to the second.
"""

import math

from plhpc.models.compiled.cache import inline, part
from plhpc.models.compiled.elementary import exp
from plhpc.models.compiled.elements import lane, number, numbers, reshaped
from plhpc.models.compiled.lanes import WIDTH, Lanes, anywhere, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.kernel.factorised.axes import Axes
from plhpc.models.mixed.kernel.factorised.grid import (
    ANCHOR,
    BEYOND,
    LOG_WEIGHT,
    OFFSET,
    POSITION,
    Grid,
    Tables,
)
from plhpc.models.mixed.kernel.factorised.tables import (
    FIRST_ROW,
    FIRST_VECTOR,
    LAST_ROW,
    LAST_VECTOR,
    USED,
)
from plhpc.models.mixed.kernel.state import clear, triangle

_BLOCK = 4  # rows that share each load of the weights; their sums fill half of AVX2's registers


@inline
def _extent(tables: Tables, m: int, k: int) -> tuple[int, int]:
    """The first node of outcome m's window along axis k, and how many it has."""
    window = tables.windows[m]
    if k == m:
        return WIDTH * window[FIRST_VECTOR], WIDTH * (
            window[LAST_VECTOR] + 1 - window[FIRST_VECTOR]
        )
    return window[FIRST_ROW], window[LAST_ROW] + 1 - window[FIRST_ROW]


@inline
def _vectors(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH


@inline
def place(tables: Tables, m: int, slot: int) -> int:
    """Where a slot lies in a table that covers outcome m's window, row by row."""
    window = tables.windows[m]
    row, vector = tables.places[m, slot, 0] - window[FIRST_ROW], tables.places[m, slot, 1]
    return row * (window[LAST_VECTOR] + 1 - window[FIRST_VECTOR]) + vector - window[FIRST_VECTOR]


@inline
def _read(field: Table, source: int, target: int, is_source: bool) -> Lanes:
    return fill(number(field, source)) if is_source else numbers(field, target)


@part
def _weigh(axes: Axes, grid: Grid, tables: Tables, m: int, k: int) -> None:
    """Set the weights of each order along axis k, from outcome m's nodes to the other's."""
    (first, count), (first_target, targets) = _extent(tables, m, k), _extent(tables, 1 - m, k)
    s, t, rho, tau, tied = (
        grid.nodes[0, k],
        grid.nodes[1, k],
        axes.rho[k],
        axes.tau[k],
        grid.tied[k],
    )
    slope, reach = rho / tau, BEYOND * math.sqrt(-2.0 * lane(axes.floor[0], 0))
    plain, once, twice = tables.spare[2 + 3 * k], tables.spare[3 + 3 * k], tables.spare[4 + 3 * k]
    for vector in range(_vectors(targets)):
        target, start, stop = first_target + WIDTH * vector, 0, 0
        for i in range(count):
            position = _read(s[POSITION], first + i, target, m == 0)
            gap = _read(t[ANCHOR], first + i, target, m == 1) - position
            w = _read(t[OFFSET], first + i, target, m == 1) + slope * gap
            near = where(abs(gap) > 0.0, math.inf, w) if tied else w
            weight = fill(0.0)
            if anywhere(abs(near) < reach):
                start, stop = start if stop else i, i + 1
                log_weight = _read(t[LOG_WEIGHT], first + i, target, m == 1) - 0.5 * w * w
                weight = where(abs(near) < 2.0 * reach, exp(log_weight), 0.0)
            residual, at = w if m else tau * position - rho * w, vector * count + i
            plain[at], once[at], twice[at] = weight, weight * residual, weight * residual * residual
        tables.bands[k, vector, 0], tables.bands[k, vector, 1] = start, stop


@part
def _multiply(
    source: Table,
    rows: int,
    strides: tuple[int, int],
    weights: Table,
    bands: Table,
    vectors: int,
    product: Table,
) -> None:
    """Multiply a matrix of numbers, with these strides, by the transpose of the weights."""
    down, along = strides
    for vector in range(vectors):
        column, start, stop = weights[vector], bands[vector, 0], bands[vector, 1]
        for row in range(0, rows, _BLOCK):
            a = b = c = d = fill(0.0)
            for i in range(start, stop):
                weight, at = column[i], row * down + i * along
                a += weight * number(source, at)
                b += weight * number(source, at + down)
                c += weight * number(source, at + 2 * down)
                d += weight * number(source, at + 3 * down)
            at = row * vectors + vector
            product[at], product[at + vectors] = a, b
            product[at + 2 * vectors], product[at + 3 * vectors] = c, d


@part
def carry(axes: Axes, grid: Grid, tables: Tables, m: int, p: int, q: int, more: int) -> None:
    """Fill `tables.carried` from outcome m, which has p parameters and q effects.

    The second outcome sends its weights, their products with its p scores, and those with its q
    derivatives in b, which are of order 1. All are of one order `more` if the first outcome's rows
    of L are whole, and then the weights are of order 2. The first sends only those. Within a table
    come 1, y, x, y², xy and x², where x is the residual along axis m.
    """
    for k in range(2):
        _weigh(axes, grid, tables, m, k)
    rows, columns = _extent(tables, m, 1 - m)[1], _extent(tables, m, m)[1]
    other_rows, other_columns = _extent(tables, 1 - m, m)[1], _extent(tables, 1 - m, 1 - m)[1]
    table, half, between = tables.spare[0], tables.spare[1], _vectors(other_rows)
    clear(table, (rows + _BLOCK) * columns // WIDTH)

    done = 0
    for i in range(1 + p + q if m else 1):
        for slot in range(tables.windows[m, USED]):
            values = tables.values[m, slot]
            table[place(tables, m, slot)] = values[0] * values[i] if i else values[0]
        order = int(i > p) + more if i else 2 * more if m else 2
        for a in range(order + 1):
            weights = reshaped(tables.spare[2 + 3 * m + a], (between, columns))
            _multiply(table, rows, (columns, 1), weights, tables.bands[m], between, half)
            for b in range(order + 1 - a):
                vectors, bands = other_columns // WIDTH, tables.bands[1 - m]
                weights = reshaped(tables.spare[5 - 3 * m + b], (vectors, rows))
                strides = 1, WIDTH * between
                product = tables.carried[done + triangle(a + b) + a]
                _multiply(half, other_rows, strides, weights, bands, vectors, product)
        done += triangle(order + 1)
