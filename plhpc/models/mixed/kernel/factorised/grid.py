"""One subject's nodes along each axis, and the memory that its tables take."""

import math
from typing import Any, NamedTuple

from plhpc.models.compiled.cache import part
from plhpc.models.compiled.elements import lane, number, set_number
from plhpc.models.compiled.lanes import WIDTH
from plhpc.models.compiled.tables import Table, integers, scratch
from plhpc.models.mixed.kernel.factorised.axes import Axes
from plhpc.models.mixed.kernel.records import MOST_POINTS
from plhpc.models.mixed.kernel.state import NODE_MEMORY

POSITION, ANCHOR, OFFSET, LOG_WEIGHT = range(4)
"""What is known of a node of t. It lies at w = offset from s = anchor. One of s has a position."""

BEYOND = 1.15
"""How much further the grid reaches than the normal approximation's own floor."""

MOST_SLOTS = 2**20
"""A subject that needs more makes the point impossible. Longer steps would hide its error."""

_LONGEST = 2**11  # vectors along one axis
_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


class Grid(NamedTuple):
    """Nodes in rising order, with the mode half way."""

    nodes: Table
    """(2, 2, 4, vectors) by outcome, axis and field."""
    counts: Table
    """(2, 2) by outcome and axis."""
    tied: Table
    """(2,) whether each node of t belongs to its anchor alone."""


class Tables(NamedTuple):
    """The vectors of nodes that carry weight, each in a slot, and room for their products."""

    values: Table
    """(2, slots, ...) as in `Nodes`, but led by the weight itself."""
    d2s: Table
    """(stored + 1, n, 3) as in `Nodes`. Later slots are evaluated again, into the last place."""
    stored: int
    places: Table
    """(2, slots, 2) each slot's row and vector."""
    windows: Table
    """(2, 5) the first and last row, the first and last vector, and how many slots are in use."""
    spare: Table
    """(8, slots) a table, a half-finished product, and three orders of weights for each axis."""
    bands: Table
    """(2, vectors, 2) where each vector of weights starts and stops."""
    carried: Table
    """(products, slots) on the other outcome's window."""


@part
def new_grid(owner: list[Any]) -> Grid:
    nodes = scratch(owner, (2, 2, 4, _LONGEST))
    return Grid(nodes, integers(owner, (2, 2)), integers(owner, (2,)))


@part
def new_tables(owner: list[Any], outcomes: Any, n: int, slots: int) -> Tables:
    p, stored = max(outcomes[0].p, outcomes[1].p), min(slots, NODE_MEMORY // (3 * n + 1))
    return Tables(
        scratch(owner, (2, slots, p + 7)),
        scratch(owner, (stored + 1, n, 3)),
        stored,
        integers(owner, (2, slots, 2)),
        integers(owner, (2, 5)),
        scratch(owner, (8, slots)),
        integers(owner, (2, _LONGEST, 2)),
        scratch(owner, (3 * p + 18 if outcomes[0].end > outcomes[0].q else p + 7, slots)),
    )


@part
def _count(reach: float, step: float) -> int:
    """Nodes within `reach` of the mode, in whole vectors on either side."""
    return 2 * WIDTH * math.ceil(min(reach / step / WIDTH, 1e6))


@part
def lay_grid(outcomes: Any, axes: Axes, grid: Grid, abscissae: Any, log_weights: Any) -> int:
    """Set the nodes of a subject whose axes fill every lane, and return the slots that it needs.

    Where tau is far below the step, t hardly moves given s. A few Gauss-Hermite points about each
    node of s then do the work of a very fine grid. Row i of `abscissae` is the rule of i points.
    """
    floor = lane(axes.floor[0], 0)
    reach = BEYOND * math.sqrt(-2.0 * floor)
    for k in range(2):
        rho, tau = lane(axes.rho[k], 0), lane(axes.tau[k], 0)
        s, t = grid.nodes[0, k], grid.nodes[1, k]
        s_step, t_step = lane(axes.steps[0, k], 0), lane(axes.steps[1, k], 0)
        s_count, t_count = _count(reach, s_step), _count(reach, t_step)
        s_cell, t_cell = math.log(s_step) - _LOG_ROOT_2_PI, math.log(t_step / tau) - _LOG_ROOT_2_PI
        points, tied, scale = MOST_POINTS, False, lane(axes.steps[2, k], 0)
        if tau < 0.5 * scale:  # else t needs its many nodes because its own outcome is sharp
            points = min(max(2, math.ceil(0.5 * floor / math.log(tau / scale))), MOST_POINTS)
            tied = t_count > (points * s_count if rho > 0.5 else WIDTH * _LONGEST // 4)
        if tied:
            t_count = points * s_count
        if k == 1 and outcomes[0].q == 1:
            s_count, s_cell = 1, 0.0
        if k == 0 and outcomes[1].q == 1:
            t_count, t_cell = 1, 0.0
        if max(s_count, t_count) + WIDTH > WIDTH * _LONGEST:
            return MOST_SLOTS + 1
        grid.counts[0, k], grid.counts[1, k], grid.tied[k] = s_count, t_count, tied

        for i in range(s_count + WIDTH):  # the last vector may start at the last node
            set_number(s[POSITION], i, (i - 0.5 * (s_count - 1)) * s_step)
        for j in range(t_count + WIDTH):
            anchor, offset, cell = 0.0, (j - 0.5 * (t_count - 1)) * t_step / tau, t_cell
            if tied:
                anchor, offset = number(s[POSITION], j // points), abscissae[points, j % points]
                cell = log_weights[points, j % points] - _LOG_ROOT_2_PI
            position = rho * anchor + tau * offset
            set_number(t[POSITION], j, position)
            set_number(t[ANCHOR], j, anchor)
            set_number(t[OFFSET], j, offset)
            # The table of t holds a normal density of its own, which the weights must undo.
            set_number(t[LOG_WEIGHT], j, s_cell + cell + 0.5 * position * position)

    largest = second = 0
    for i in range(4):
        count = grid.counts[i // 2, i % 2] + WIDTH
        largest, second = max(largest, count), max(second, min(largest, count))
    return largest * second // WIDTH + 1
