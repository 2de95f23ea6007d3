"""Book scores and moments at a vector of one outcome's nodes.

`carried[i, 0]` is what `carry` brought to those nodes from the other outcome.
"""

from plhpc.models.compiled.cache import part
from plhpc.models.compiled.lanes import Lanes
from plhpc.models.compiled.tables import Table, shifted
from plhpc.models.mixed.kernel.factorised.axes import Axes, W
from plhpc.models.mixed.kernel.nodes import credit, cross, stand
from plhpc.models.mixed.kernel.state import LaneBatch, Sums, clear, triangle


@part
def book_first(
    batch: LaneBatch,
    axes: Axes,
    sums: Sums,
    values: Table,
    carried: Table,
    z: Table,
    work: Table,
    more: int,
) -> None:
    """Book the first outcome's scores, and the block between the outcomes.

    The moments of its own z are left in `work[0]`. If its rows of L are whole, `more` is 1. Its
    scores in the later columns then also move with the residuals w₀ and w₁.
    """
    o, other, d = batch.outcomes[0], batch.outcomes[1], batch.d
    own, later = values[0], shifted(sums.below[1], 1 + other.score)
    by_w0, by_w1 = axes.directions[W, 0], axes.directions[W, 1]
    scores, slopes = 1 + 5 * more, 1 + 5 * more + other.p * (1 + 2 * more)
    for factor in range(2 * more, -1, -1):  # the second outcome's scores times w₁, w₀ and 1
        for i in range(other.p):
            later[i] = own * carried[scores + i * (1 + 2 * more) + factor, 0]
        for a in range(other.q):
            at = slopes + a * (3 + 3 * more) + factor
            d1, at = own * carried[at, 0], at + min(factor, 1)
            w0, w1 = own * carried[at + 1, 0], own * carried[at + 2, 0]
            for k in range(d):
                later[other.p + a * d + k] = d1 * z[k] + w0 * by_w0[k] + w1 * by_w1[k]
        for a in range(o.q if factor else 0):
            for k in range(o.q, d):
                score, i = values[1 + o.p + a] * axes.directions[W, factor - 1, k], o.p + a * d + k
                sums.below[0, 1 + i] += score * own * carried[factor, 0]
                line = shifted(sums.second[i], other.score)
                for j in range(other.p + other.q * d):
                    line[j] += score * later[j]

    moments, products = work[0], work[1]
    clear(moments, triangle(o.end + 1))
    products[0] = 1.0
    for k in range(o.end):
        stand(z, products, k, z[k])
    credit(o, values, moments, z, products, own * carried[0, 0], sums.below[0])
    cross(batch, sums, 0, values, z, True)


@part
def book_moments(
    axes: Axes, m: int, own: Lanes, carried: Table, z: Table, d: int, moments: Table
) -> None:
    """Set the moments of all z at outcome m's nodes, from those of its residuals, w or e."""
    weight, y, x = own * carried[0, 0], own * carried[1, 0], own * carried[2, 0]
    yy, xy, xx = own * carried[3, 0], own * carried[4, 0], own * carried[5, 0]
    by_x, by_y = axes.directions[W + m, 1 - m], axes.directions[W + m, m]
    moments[0] = weight
    for k in range(d):
        row = shifted(moments, triangle(k + 1))
        row[0] = mean = weight * z[k] + x * by_x[k] + y * by_y[k]
        with_x = x * z[k] + xx * by_x[k] + xy * by_y[k]
        with_y = y * z[k] + xy * by_x[k] + yy * by_y[k]
        for j in range(k + 1):
            row[1 + j] = mean * z[j] + with_x * by_x[j] + with_y * by_y[j]
