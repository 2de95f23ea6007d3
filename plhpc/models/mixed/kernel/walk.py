"""Visit every node that carries weight, depth first, one coordinate inside the other.

Along each coordinate the walk goes up from where the weight is expected, then down. The posterior
is log-concave, so once the weight is negligible and falling in every lane, nothing lies beyond.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from plhpc.models.compiled.cache import allocating, inline, part
from plhpc.models.compiled.elementary import exp, maximum, minimum
from plhpc.models.compiled.lanes import WIDTH, Lanes, anywhere, fill, total, where
from plhpc.models.compiled.tables import Table, scratch, shifted
from plhpc.models.mixed.kernel.nodes import settle, tabulate
from plhpc.models.mixed.kernel.state import EMPTY, Batch, Nodes, Posterior, Rule, Sums

_STRIDE = 2**20 + 45  # keys stay distinct, and rows of 45 nodes do not collide in their slots
_INDEX, _FIRST, _DIRECTION, _KEY, _SLOT, _OUTCOME = range(6)
_ORIGIN, _LOG_WEIGHT, _BEST, _AT_FIRST, _PREVIOUS = range(5)


class Path(NamedTuple):
    """Where the walk stands on each coordinate."""

    z: Table
    """(d,)"""
    counters: Any
    """(d, 6) whole numbers."""
    heights: Table
    """(d + 1, 5) the origin; the log weight on entry; the best log weight seen on this line, under
    its first node, and under the previous one."""


@allocating
def new_path(owner: list[Any], outcomes: Any) -> Path:
    d = outcomes[-1].end
    counters = np.empty((d, 6), np.int64)
    for m in range(len(outcomes)):
        for k in range(outcomes[m].effect, outcomes[m].end):
            counters[k, _OUTCOME] = m
    return Path(scratch(owner, (d,)), counters, scratch(owner, (d + 1, 5)))


@inline
def _open(post: Posterior, rule: Rule, path: Path, k: int) -> None:
    """Start a line along coordinate k."""
    origin, centre = post.mode[k], fill(0.0)
    for j in range(k):
        origin += rule.shear[k, j] * (path.z[j] - post.mode[j])
        centre += rule.drift[k, j] * (path.z[j] - post.mode[j])
    first = math.floor(total(centre) / WIDTH + 0.5)
    path.counters[k, _INDEX] = path.counters[k, _FIRST] = first
    path.counters[k, _DIRECTION] = 1
    path.heights[k, _ORIGIN], path.heights[k, _BEST] = origin, -math.inf


@inline
def _advance(rule: Rule, path: Path, k: int, points: int, height: Lanes) -> bool:
    """Move on from a node under which the best log weight was `height`. False ends the line."""
    counters, heights = path.counters, path.heights[k]
    index, first, direction = counters[k, _INDEX], counters[k, _FIRST], counters[k, _DIRECTION]
    heights[_BEST] = maximum(heights[_BEST], height)
    counters[k, _INDEX] = index + direction
    if points:
        return index + 1 < points
    previous, heights[_PREVIOUS] = heights[_PREVIOUS], height
    if index == first:
        heights[_AT_FIRST] = height
        return True
    if anywhere(height > minimum(previous, rule.floor[0])):
        return True
    counters[k, _INDEX], counters[k, _DIRECTION] = first - 1, -1
    heights[_PREVIOUS] = heights[_AT_FIRST]
    return direction == 1


@inline
def _fold(o: Any, values: Table, moments: Table, z: Table, weight: Lanes, below: Table) -> None:
    """Credit an outcome's node with the weight under it."""
    p, end = o.p, o.end
    moments[0] += weight
    below[0] += weight
    scores, position = shifted(below, 1 + o.score), 1
    for i in range(p):
        scores[i] += weight * values[1 + i]
    for k in range(end):
        weighted = weight * z[k]
        moments[position] += weighted
        for j in range(k + 1):
            moments[position + 1 + j] += weighted * z[j]
        position += k + 2
        for a in range(o.q):
            scores[p + a * end + k] += weighted * values[1 + p + a]


@inline
def _cross(o: Any, values: Table, z: Table, later: Table, second: Table, size: int) -> None:
    """Add the products of an outcome's scores with the summed scores of the later outcomes."""
    stop = o.score + o.p + o.q * o.end
    for i in range(o.p):
        line, score = second[o.score + i], values[1 + i]
        for j in range(stop, size):
            line[j] += score * later[j]
    for a in range(o.q):
        for k in range(o.end):
            line, score = second[o.score + o.p + a * o.end + k], values[1 + o.p + a] * z[k]
            for j in range(stop, size):
                line[j] += score * later[j]


@part
def walk(
    batch: Batch, post: Posterior, rule: Rule, nodes: Nodes, sums: Sums, path: Path, hessian: bool
) -> None:
    """Add up weights, scores and, if asked, ss' + h. Weights are 1 at the mode."""
    d, z, counters, heights = len(batch.factor), path.z, path.counters, path.heights
    last = batch.outcomes[-1]
    size, slots = last.score + last.p + last.q * last.end, nodes.keys.shape[1]
    heights[0, _LOG_WEIGHT] = 0.0
    for k in range(d):
        heights[0, _LOG_WEIGHT] += 0.5 * post.mode[k] * post.mode[k]

    k = 0
    _open(post, rule, path, 0)
    while k >= 0:
        # Stand on the current node of coordinate k.
        m, index = counters[k, _OUTCOME], counters[k, _INDEX]
        o, height = batch.outcomes[m], heights[k, _LOG_WEIGHT]
        if o.points:
            z[k] = heights[k, _ORIGIN] + rule.step[k] * rule.abscissae[m, index]
            height += rule.log_weights[m, index]
        else:
            z[k] = heights[k, _ORIGIN] + rule.step[k] * index
        height -= 0.5 * z[k] * z[k]
        key = index + (counters[k - 1, _KEY] * _STRIDE if k > o.effect else 0)
        slot = key & (slots - 1) if rule.shared[m] else 0
        counters[k, _KEY], counters[k, _SLOT] = key, slot
        if k + 1 == o.end:
            if nodes.keys[m, slot] != key or not rule.shared[m]:
                if nodes.keys[m, slot] != EMPTY:
                    settle(batch, nodes, sums, m, slot, hessian)
                tabulate(batch, post, nodes, m, slot, z)
                nodes.keys[m, slot] = key
            height += nodes.values[m, slot, 0]
        if k + 1 < d:
            k += 1
            heights[k, _LOG_WEIGHT] = height
            _open(post, rule, path, k)
            continue

        # Dropping light nodes lane by lane keeps a subject's sum independent of its batch.
        heavy = height > rule.floor[0]
        if anywhere(heavy):
            weight = where(heavy, exp(height), 0.0)
            _fold(o, nodes.values[m, slot], nodes.moments[m, slot], z, weight, sums.below[m])

        # Climb out of every line that has ended.
        while not _advance(rule, path, k, o.points, height):
            height = heights[k, _BEST]
            k -= 1
            if k < 0:
                break
            m = counters[k, _OUTCOME]
            o = batch.outcomes[m]
            if k + 1 == o.end and anywhere(height > rule.floor[0]):
                slot, later, below = counters[k, _SLOT], sums.below[m + 1], sums.below[m]
                values = nodes.values[m, slot]
                _fold(o, values, nodes.moments[m, slot], z, later[0], below)
                if hessian:
                    _cross(o, values, z, shifted(later, 1), sums.second, size)
                later[0] = 0.0
                for j in range(1 + batch.outcomes[m + 1].score, 1 + size):
                    below[j] += later[j]
                    later[j] = 0.0

    for m in range(len(batch.outcomes)):
        for slot in range(slots if rule.shared[m] else 1):
            if nodes.keys[m, slot] != EMPTY:
                settle(batch, nodes, sums, m, slot, hessian)
                nodes.keys[m, slot] = EMPTY
