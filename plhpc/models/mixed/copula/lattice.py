"""The kernel: each subject's integral, by the trapezoid rule on a lattice around its mode.

The lattice grows outwards from the mode, through every node that still carries weight, so it takes
the shape of the posterior however skewed that is. Its nodes are evaluated eight at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from plhpc.models.compiled.cache import inline, kernel, part
from plhpc.models.compiled.elementary import exp
from plhpc.models.compiled.lanes import WIDTH, fill, total
from plhpc.models.compiled.one_lane import lane, with_lane
from plhpc.models.compiled.tables import view
from plhpc.models.mixed.copula import fields as f
from plhpc.models.mixed.copula.subject import (
    Pair,
    Work,
    accumulate,
    begin,
    finish,
    log_posterior,
    make_work,
)

_STEP_LENGTHS = (2.0, 1.0, 0.6, 0.3, 0.1, 0.03, 0.008, 0.002)
_NEAR_MODE = 0.02  # a squared distance, in posterior deviations
_MOST_STEPS = 100
_SHELL = 1.5  # the outermost nodes lie at least about this far below those that they border
_BITS = 15  # a node is named by its whole-number coordinates, with this many bits for each
_MIDDLE = 1 << (_BITS - 1)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Lattice(NamedTuple):
    """The nodes are `mode + axes @ n`, for vectors n of whole numbers."""

    mode: Any
    axes: Any
    """(d, d) upper triangular."""
    root: Any
    """(d, d) the Cholesky factor of the posterior's precision at the mode."""
    step: Any
    """(d,) Newton's."""
    queue: Any
    """The slots of the nodes in `names`, in the order in which they were reached."""
    names: Any
    """A hash table of the nodes reached, with 0 in its empty slots."""


@part
def _newton_step(rows: Any, work: Work, lattice: Lattice, k: int) -> float:
    """Set `root`, `axes` and `step` at the node in lane k, and return the Newton decrement.

    A visit's log-likelihood need not be concave. Its curvature is cut to what keeps it so.
    """
    d, root, axes, gradient = len(lattice.mode), lattice.root, lattice.axes, lattice.step
    for i in range(d):
        gradient[i] = -lattice.mode[i]
        for j in range(d):
            root[i, j] = 1.0 if i == j else 0.0
    for t in range(len(rows)):
        found, a, b = work.derivatives[t], work.loadings[t, 0, 1:], work.loadings[t, 2, 1:]
        aa, bb = max(-lane(found[0, 0], k), 0.0), max(-lane(found[2, 2], k), 0.0)
        ab = min(max(-lane(found[2, 0], k), -math.sqrt(aa * bb)), math.sqrt(aa * bb))
        for i in range(d):
            gradient[i] += a[i] * lane(found[f.GRADIENT, 0], k) + b[i] * lane(
                found[f.GRADIENT, 2], k
            )
            for j in range(i + 1):
                root[i, j] += a[i] * (aa * a[j] + ab * b[j]) + b[i] * (ab * a[j] + bb * b[j])

    decrement = 0.0
    for i in range(d):
        for j in range(i + 1):
            for m in range(j):
                root[i, j] -= root[i, m] * root[j, m]
            root[i, j] = math.sqrt(max(root[i, i], 1.0)) if i == j else root[i, j] / root[j, j]
        for j in range(d):  # the axes are the transposed inverse of the root
            axes[j, i] = 1.0 if i == j else 0.0
            for m in range(j, i):
                axes[j, i] -= root[i, m] * axes[j, m]
            axes[j, i] /= root[i, i]
        for m in range(i):
            gradient[i] -= root[i, m] * gradient[m]
        gradient[i] /= root[i, i]
        decrement += gradient[i] ** 2
    for i in range(d):
        gradient[i] *= axes[i, i]
        for j in range(i + 1, d):
            gradient[i] += axes[i, j] * gradient[j]
    return decrement


@part
def _find_mode(pair: Pair, rows: Any, work: Work, lattice: Lattice) -> float:
    """Return the log posterior near its mode. Each Newton step tries a length in every lane."""
    d, peak, lengths = len(lattice.mode), f.IMPOSSIBLE / 2, fill(0.0)
    for k in range(WIDTH):
        lengths = with_lane(lengths, k, _STEP_LENGTHS[k])
    for j in range(d):
        lattice.mode[j] = lattice.step[j] = 0.0
    for _ in range(_MOST_STEPS):
        for j in range(d):
            work.z[j + 1] = lattice.mode[j] + lengths * lattice.step[j]
        values, best = log_posterior(pair, rows, work), -1
        for k in range(WIDTH):
            if lane(values, k) > peak:
                peak, best = lane(values, k), k
        for j in range(d):
            lattice.mode[j] = lattice.mode[j] if best < 0 else lane(work.z[j + 1], best)
            lattice.step[j] *= _STEP_LENGTHS[-1]
        if best >= 0 and _newton_step(rows, work, lattice, best) < _NEAR_MODE:
            return peak
    return -math.inf


@part
def _scale_axes(pair: Pair, rows: Any, work: Work, lattice: Lattice, precision: float) -> float:
    """Give each axis the step whose error is about exp(-precision); return a cell's log volume.

    As in `kernel.rule`, a bell of unit width that is smooth up to s from the real axis has an
    error of exp(-2πs/h + s²/2) at a step of h.
    """
    d, log_volume = len(lattice.mode), 0.0
    for i in range(d):
        strip = math.sqrt(2.0 * precision)
        for m in range(2):
            one, many = pair.strips[m, 0], pair.strips[m, 1]
            for t in range(len(rows) if one < math.inf else 0):
                along = 0.0
                for j in range(d):
                    along += work.loadings[t, 2 * m, j + 1] * lattice.axes[j, i]
                strip = min(strip, (many + (one - many) / math.sqrt(len(rows))) / abs(along))
        for j in range(d):
            lattice.axes[j, i] *= 2.0 * math.pi * strip / (precision + 0.5 * strip * strip)
        log_volume += math.log(lattice.axes[i, i])
    return log_volume


@part
def _reach(lattice: Lattice, name: int, count: int) -> int:
    """Queue a node unless it is among the `count` that have been reached; return the new count."""
    last = len(lattice.names) - 1
    slot = np.int64(np.uint64(name) * _GOLDEN >> np.uint64(36)) & last
    while lattice.names[slot] != name:
        if lattice.names[slot] == 0 and count < len(lattice.queue):
            lattice.names[slot], lattice.queue[count] = name, slot
            return count + 1
        if lattice.names[slot] == 0:
            break
        slot = (slot + 1) & last
    return count


@inline
def _reach_around(lattice: Lattice, place: int, count: int) -> int:
    name = lattice.names[lattice.queue[place]]
    for j in range(len(lattice.mode)):
        count = _reach(lattice, name - (1 << _BITS * j), count)
        count = _reach(lattice, name + (1 << _BITS * j), count)
    return count


@part
def _sum_over_nodes(
    pair: Pair, rows: Any, work: Work, lattice: Lattice, peak: float, depth: float
) -> bool:
    """Add up the nodes within `depth` of the peak, and their neighbours. False if too many."""
    d, origin = len(lattice.mode), 0
    for j in range(d):
        origin += _MIDDLE << _BITS * j
    count = _reach(lattice, origin, 0)
    for place in range(2 * d + 1):  # enough to fill the first lanes
        count = _reach_around(lattice, place, count)

    done = 0
    while done < count < len(lattice.queue):
        taken, used = min(WIDTH, count - done), fill(0.0)
        for i in range(d):
            work.z[i + 1] = lattice.mode[i]
        for j in range(d):
            along = fill(0.0)
            for k in range(taken):
                name = lattice.names[lattice.queue[done + k]]
                along = with_lane(along, k, (name >> _BITS * j & 2 * _MIDDLE - 1) - _MIDDLE)
                used = with_lane(used, k, 1.0)
            for i in range(j + 1):
                work.z[i + 1] += lattice.axes[i, j] * along
        heights = log_posterior(pair, rows, work) - peak
        accumulate(pair, rows, work, used * exp(heights))
        for k in range(taken):
            if lane(heights, k) > -depth:
                count = _reach_around(lattice, done + k, count)
        done += taken
    for place in range(count):
        lattice.names[lattice.queue[place]] = 0
    return count < len(lattice.queue)


_INTEGERS, _VECTOR, _MATRIX = types.int64[::1], types.float64[::1], types.float64[:, ::1]
_PAIR = types.NamedTuple(
    (_INTEGERS, types.int64, _VECTOR, *[_INTEGERS] * 3, types.float64[:, :, ::1], _MATRIX), Pair
)
_SIGNATURE = types.float64(
    _PAIR, _MATRIX, _INTEGERS, _VECTOR, types.float64, _INTEGERS, _MATRIX, _MATRIX, _MATRIX
)


@kernel(_SIGNATURE, "correlated residuals")
def integrate(
    pair: Pair,
    table: Any,
    starts: Any,
    copies: Any,
    precision: float,
    names: Any,
    effects: Any,
    scores: Any,
    information: Any,
) -> float:
    """The log-likelihood of n subjects, whose visits begin at `starts` (n + 1,) in the table.

    It writes their posterior means of z (n, d) and their scores (n, k), and adds to the lower
    triangle of the information. `names` is an empty hash table, whose length is a power of two.
    """
    d, longest, owner = effects.shape[1], 0, [np.empty(0)]
    for i in range(len(copies)):
        longest = max(longest, starts[i + 1] - starts[i])
    work = make_work(owner, np.empty((longest, 4, d + 1)), view(pair.rule), len(pair.theta))
    queue = np.empty(len(names) // 2, dtype=np.int64)
    lattice = Lattice(np.empty(d), np.empty((d, d)), np.empty((d, d)), np.empty(d), queue, names)

    loglik = 0.0
    for i in range(len(copies)):
        rows = table[starts[i] : starts[i + 1]]
        begin(pair, rows, work)
        peak = _find_mode(pair, rows, work, lattice)
        if peak == -math.inf:
            return peak
        # For a sharp posterior the Hessian is a small difference of large terms, and needs more.
        sharpness = 1.0
        for j in range(d):
            sharpness = max(sharpness, lattice.root[j, j])
        needed = precision + 2.0 * math.log(sharpness)
        log_volume = _scale_axes(pair, rows, work, lattice, needed)
        if not _sum_over_nodes(pair, rows, work, lattice, peak, needed - _SHELL):
            return -math.inf
        mass = total(work.mass[0])
        loglik += copies[i] * (peak + math.log(mass) + log_volume - 0.5 * d * math.log(2 * math.pi))
        for j in range(d):
            effects[i, j] = total(work.mass[j + 1]) / mass
        finish(pair, rows, work, copies[i], scores[i], information)
    owner.clear()  # the tables had to last until here
    return loglik
