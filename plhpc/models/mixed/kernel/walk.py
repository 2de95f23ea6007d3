"""Visit every node that carries weight, depth first, one coordinate inside the other.

Along each coordinate the walk goes up from where the weight is expected, then down. The posterior
is log-concave, so once the weight is negligible and falling in every lane, nothing lies beyond.
A node's height is its log weight, which is 0 at the mode.
"""

import math
from typing import Any, NamedTuple

from plhpc.models.compiled.cache import inline, part
from plhpc.models.compiled.elementary import exp, maximum
from plhpc.models.compiled.lanes import WIDTH, Lanes, anywhere, fill, total, where
from plhpc.models.compiled.tables import Table, integers, scratch, shifted
from plhpc.models.mixed.kernel.nodes import credit, cross, replace, settle, stand
from plhpc.models.mixed.kernel.state import EMPTY, LaneBatch, Nodes, Posterior, Rule, Sums, triangle

_STRIDE = 2**20 + 45  # keys stay distinct, and rows of 45 nodes do not collide in their slots
_INDEX, _FIRST, _DIRECTION, _KEY, _SLOT, _OUTCOME = range(6)
_ORIGIN, _ENTRY, _BEST, _AT_FIRST, _PREVIOUS = range(5)


class Path(NamedTuple):
    """Where the walk stands on each coordinate."""

    z: Table
    """(d,)"""
    products: Table
    """The lower triangle of (1, z)(1, z)'."""
    counters: Table
    """(d, 6) whole numbers."""
    lines: Table
    """(d, 5) the origin; the height on entry; the best height seen on this line, under its first
    node, and under the previous one."""


@part
def new_path(owner: list[Any], outcomes: Any) -> Path:
    d = outcomes[-1].end
    counters = integers(owner, (d, 6))
    for m in range(len(outcomes)):
        for k in range(outcomes[m].effect, outcomes[m].end):
            counters[k, _OUTCOME] = m
    products = scratch(owner, (triangle(d + 1),))
    return Path(scratch(owner, (d,)), products, counters, scratch(owner, (d, 5)))


@inline
def _open(post: Posterior, rule: Rule, path: Path, k: int, entry: Lanes) -> None:
    """Start a line along coordinate k."""
    origin, centre = post.mode[k], fill(0.0)
    for j in range(k):
        origin += rule.shear[k, j] * (path.z[j] - post.mode[j])
        centre += rule.drift[k, j] * (path.z[j] - post.mode[j])
    first = math.floor(total(centre) / WIDTH + 0.5)
    path.counters[k, _INDEX] = path.counters[k, _FIRST] = first
    path.counters[k, _DIRECTION] = 1
    path.lines[k, _ORIGIN], path.lines[k, _ENTRY], path.lines[k, _BEST] = origin, entry, -math.inf


@inline
def _next(index: int, first: int, direction: int, points: int, onward: bool) -> tuple[int, int]:
    """The next index and direction on a line. Direction 0 ends it."""
    if points:
        return index + 1, int(index + 1 < points)
    if onward or index == first:
        return index + direction, direction
    return first - 1, -int(direction == 1)


@inline
def _may_rise(height: Lanes, previous: Lanes, floor: Lanes, outward: Lanes) -> bool:
    """Whether a line of negligible nodes may yet reach weight, when it is `outward` of the mode.

    The prior alone keeps heights below -outward² / 2. Without that bound, a line far out in a light
    tail would be climbed for millions of steps.
    """
    beyond = outward * abs(outward) > -2.0 * floor
    return anywhere(height > where(beyond, math.inf, previous))


@inline
def _position(rule: Rule, m: int, points: int, index: int) -> tuple[float, float]:
    """A node's distance from the origin in steps, and the log of the rule's weight for it."""
    if points:
        return rule.abscissae[m, index], rule.log_weights[m, index]
    return float(index), 0.0


@inline
def _last_line(
    batch: LaneBatch,
    post: Posterior,
    rule: Rule,
    nodes: Nodes,
    sums: Sums,
    path: Path,
    hessian: bool,
) -> Lanes:
    """Walk a whole line of the innermost coordinate, and return its best height.

    Nearly all nodes are met here, so this does the work of `credit` in fewer operations.
    """
    m, k = len(batch.outcomes) - 1, batch.d - 1
    o, products, keys = batch.outcomes[m], path.products, nodes.keys[m]
    p, q, points, shared = o.p, o.q, o.points, rule.shared[m]
    table, gathered, mask = nodes.values[m], nodes.moments[m], nodes.slots - 1 if shared else 0
    origin, entry = path.lines[k, _ORIGIN], path.lines[k, _ENTRY]
    step, floor, outer = rule.step[k], rule.floor[0], triangle(k + 1)
    row = path.counters[k - 1, _KEY] * _STRIDE if q > 1 else 0
    scores = shifted(sums.below[m], 1 + o.score)

    index = first = path.counters[k, _FIRST]
    direction = 1
    mass = d1 = d1_z = fill(0.0)
    best = previous = at_first = fill(-math.inf)
    while direction:
        steps, log_weight = _position(rule, m, points, index)
        z, slot = origin + step * steps, (row + index) & mask
        if not shared or keys[slot] != row + index:
            path.z[k] = z
            replace(batch, post, nodes, sums, m, slot, row + index, path.z, hessian)
        values, moments = table[slot], gathered[slot]
        height = entry + log_weight - 0.5 * z * z + values[0]

        # Dropping light nodes lane by lane keeps a subject's sum independent of its batch.
        heavy = height > floor
        onward = anywhere(heavy)
        if onward:
            weight = where(heavy, exp(height), 0.0)
            weight_z = weight * z
            if q == 1:
                mass += weight
                d1 += weight * values[1 + p]
                d1_z += weight_z * values[1 + p]
                for i in range(outer):
                    moments[i] += weight * products[i]
                moments[outer] += weight_z
                for i in range(k):
                    moments[outer + 1 + i] += weight_z * path.z[i]
                moments[outer + 1 + k] += weight_z * z
                for i in range(p):
                    scores[i] += weight * values[1 + i]
            else:
                stand(path.z, path.products, k, z)
                credit(o, values, moments, path.z, products, weight, sums.below[m])
        else:
            onward = _may_rise(height, previous, floor, (z - post.mode[k]) * float(direction))

        best = maximum(best, height)
        at_first = height if index == first else at_first
        was = direction
        index, direction = _next(index, first, direction, points, onward)
        previous = height if direction == was else at_first

    if q == 1:
        sums.below[m, 0] += mass
        scores[p + k] += d1_z
        for j in range(k):
            scores[p + j] += d1 * path.z[j]
    return best


@inline
def _advance(post: Posterior, rule: Rule, path: Path, k: int, points: int, height: Lanes) -> bool:
    """Move on from a node under which the best height was `height`. False ends the line."""
    counters, line = path.counters, path.lines[k]
    index, first, was = counters[k, _INDEX], counters[k, _FIRST], counters[k, _DIRECTION]
    line[_BEST] = maximum(line[_BEST], height)
    if index == first:
        line[_AT_FIRST] = height
    floor, outward = rule.floor[0], (path.z[k] - post.mode[k]) * float(was)
    onward = anywhere(height > floor) or _may_rise(height, line[_PREVIOUS], floor, outward)
    counters[k, _INDEX], counters[k, _DIRECTION] = _next(index, first, was, points, onward)
    line[_PREVIOUS] = height if counters[k, _DIRECTION] == was else line[_AT_FIRST]
    return counters[k, _DIRECTION] != 0


@part
def walk(
    batch: LaneBatch,
    post: Posterior,
    rule: Rule,
    nodes: Nodes,
    sums: Sums,
    path: Path,
    hessian: bool,
) -> None:
    """Add up weights, scores and, if asked, ss' + h."""
    d, z, counters, slots = batch.d, path.z, path.counters, nodes.slots
    height, path.products[0] = fill(0.0), 1.0
    for k in range(d):
        height += 0.5 * post.mode[k] * post.mode[k]

    k = 0
    _open(post, rule, path, 0, height)
    while k >= 0:
        while k + 1 < d:  # stand on the current node, and open the line under it
            m, index = counters[k, _OUTCOME], counters[k, _INDEX]
            o = batch.outcomes[m]
            steps, log_weight = _position(rule, m, o.points, index)
            stand(path.z, path.products, k, path.lines[k, _ORIGIN] + rule.step[k] * steps)
            height = path.lines[k, _ENTRY] + log_weight - 0.5 * z[k] * z[k]
            key = index + (counters[k - 1, _KEY] * _STRIDE if k > o.effect else 0)
            slot = key & (slots - 1) if rule.shared[m] else 0
            counters[k, _KEY], counters[k, _SLOT] = key, slot
            if k + 1 == o.end:
                if not rule.shared[m] or nodes.keys[m, slot] != key:
                    replace(batch, post, nodes, sums, m, slot, key, z, hessian)
                height += nodes.values[m, slot, 0]
            k += 1
            _open(post, rule, path, k, height)

        height = _last_line(batch, post, rule, nodes, sums, path, hessian)

        k -= 1
        while k >= 0:  # credit the node above, and climb out of every line that has ended
            m = counters[k, _OUTCOME]
            o = batch.outcomes[m]
            if k + 1 == o.end and anywhere(height > rule.floor[0]):
                slot, weight = counters[k, _SLOT], sums.below[m + 1, 0]
                values, moments = nodes.values[m, slot], nodes.moments[m, slot]
                credit(o, values, moments, z, path.products, weight, sums.below[m])
                cross(batch, sums, m, values, z, hessian)
            if _advance(post, rule, path, k, o.points, height):
                break
            height = path.lines[k, _BEST]
            k -= 1

    for m in range(len(batch.outcomes)):
        for slot in range(slots if rule.shared[m] else 1):
            if nodes.keys[m, slot] != EMPTY:
                values, moments = nodes.values[m, slot], nodes.moments[m, slot]
                settle(batch, sums, m, values, moments, nodes.d2s[slot], hessian)
                nodes.keys[m, slot] = EMPTY
