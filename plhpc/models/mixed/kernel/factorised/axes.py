"""Each subject's canonical coordinates, and the steps that resolve its posterior along them."""

import math
from typing import Any, NamedTuple

from plhpc.models.compiled.cache import allocating, inline, part
from plhpc.models.compiled.elementary import log, maximum, minimum
from plhpc.models.compiled.lanes import Lanes, fill, where
from plhpc.models.compiled.tables import Table, scratch
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.kernel.mode import factorise
from plhpc.models.mixed.kernel.rows import condition, loading
from plhpc.models.mixed.kernel.rule import MARGIN, strip_of, trapezoid_step
from plhpc.models.mixed.kernel.state import LaneBatch, Posterior, clear

S, T, W, E = range(4)
"""Kinds of direction: s at fixed w, t at fixed e, w at fixed s, and e at fixed t."""

_FADING = 3.5  # a row's curvature is halved at a posterior deviation of its strip over this
_TINY = 1e-11  # keeps the second outcome's two effects from having exactly the same direction


class Axes(NamedTuple):
    """The normal approximation, in canonical form."""

    directions: Table
    """(4, 2, 4) by kind and axis, how z moves."""
    rho: Table
    """(2,) the canonical correlations."""
    tau: Table
    """(2,) the root of 1 - rho²."""
    steps: Table
    """(3, 2) by outcome and axis, and then those that would resolve the second outcome alone."""
    quadratics: Table
    """(2, 5) what to add to an outcome's log density to get its log weight: the coefficients of
    x₀, x₁, x₀², x₀x₁ and x₁²."""
    floor: Table
    """(1,) the log weight below which a node is dropped."""


@allocating
def new_axes(owner: list[Any]) -> Axes:
    return Axes(
        scratch(owner, (4, 2, 4)),
        scratch(owner, (2,)),
        scratch(owner, (2,)),
        scratch(owner, (3, 2)),
        scratch(owner, (2, 5)),
        scratch(owner, (1,)),
    )


@inline
def _along(loadings: Table, direction: Table, d: int) -> Lanes:
    value = fill(0.0)
    for j in range(d):
        value += loadings[j] * direction[j]
    return value


@part
def _approximate(batch: LaneBatch, post: Posterior, loadings: Table, kept: Table) -> None:
    """Widen the posterior's normal approximation until it lies above the posterior.

    A row's curvature at the mode may fade further out, as where all responses are alike. Each row
    keeps only the share that holds over the range of its eta. Then one outcome's own density shows
    where its nodes can carry weight, whatever the other's turns out to be.
    """
    d = batch.d
    for _ in range(2):
        for k in range(d):
            clear(post.root[k], d)
            post.root[k, k] = 1.0
        for m in range(2):
            o = batch.outcomes[m]
            for t in range(batch.starts[m], batch.starts[m + 1]):
                variance = fill(0.0)
                for k in range(o.end):
                    moved = fill(0.0)
                    for j in range(k, o.end):
                        moved += loadings[t, j] * post.covariance_root[j, k]
                    variance += moved * moved
                fading = 1.0 + _FADING / o.strip_of_many * math.sqrt(variance)
                kept[t] = -batch.terms[t, f.D_ETA2] / fading
                for k in range(o.end):
                    for j in range(k + 1):
                        post.root[k, j] += kept[t] * loadings[t, k] * loadings[t, j]
        factorise(post.root, post.covariance_root, d)


@part
def _unit(x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """The direction of (x, y), which is (1, 0) where it has none."""
    size = math.sqrt(x * x + y * y)
    return where(size > 1e-100, x / size, 1.0), where(size > 1e-100, y / size, 0.0)


@part
def _orthonormalise(rows: Table) -> None:
    """Gram-Schmidt on (2, 4) rows, done twice because they may be nearly parallel."""
    for _ in range(2):
        for a in range(2):
            overlap = _along(rows[0], rows[1], 4) * a
            for j in range(4):
                rows[a, j] -= overlap * rows[0, j]
            scale = 1.0 / math.sqrt(_along(rows[a], rows[a], 4))
            for j in range(4):
                rows[a, j] *= scale


@part
def _decompose(batch: LaneBatch, post: Posterior, axes: Axes, work: Table) -> None:
    """Set the directions, rho and tau, by a cosine-sine decomposition. `work` is (6, 4)."""
    d, first, second = batch.d, batch.outcomes[0].q, batch.outcomes[1].q
    # Rows 2 to 5 are the columns of the covariance's root, with two places for each outcome.
    # Rows 0 and 1 are the second outcome's effects in terms of those.
    clear(work[0], 24)
    for k in range(d):
        place = k if k < first else k - first + 2
        for j in range(d):
            work[2 + place, j] = post.covariance_root[j, k]
            for a in range(second):
                work[a, place] += batch.factor[first + a, j] * post.covariance_root[j, k]
    for a in range(2):
        work[a, 2 + a] = where(abs(work[a, 2 + a]) < _TINY, _TINY, work[a, 2 + a])
    _orthonormalise(work)

    # The rows' left and right halves share their principal axes. The smaller half is the exact one.
    use_left = _along(work[0], work[0], 2) + _along(work[1], work[1], 2) < 1.001
    gap, overlap = fill(0.0), fill(0.0)
    for j in range(4):
        sign = where(use_left, 1.0, 0.0) - j // 2
        gap += sign * (work[0, j] * work[0, j] - work[1, j] * work[1, j])
        overlap += sign * 2.0 * work[0, j] * work[1, j]
    double_cos, double_sin = _unit(gap, overlap)
    cos, sin = _unit(
        where(double_cos < 0.0, double_sin, 1.0 + double_cos),
        where(double_cos < 0.0, 1.0 - double_cos, double_sin),
    )
    for j in range(4):
        upper, lower = work[0, j], work[1, j]
        work[0, j], work[1, j] = cos * upper + sin * lower, cos * lower - sin * upper

    s_cos, s_sin = _unit(work[0, 0], work[0, 1])
    w_cos, w_sin = _unit(work[1, 3], -work[1, 2])
    for a in range(2):
        k = a if first == 1 else 1 - a  # an outcome with one effect has it along its lanes
        rho = work[a, 0] * s_cos + work[a, 1] * s_sin
        tau = work[a, 2] * w_cos + work[a, 3] * w_sin
        axes.rho[k], axes.tau[k] = abs(rho), maximum(abs(tau), _TINY * _TINY)
        for j in range(4):
            s = (work[2, j] * s_cos + work[3, j] * s_sin) * where(rho < 0.0, -1.0, 1.0)
            w = (work[4, j] * w_cos + work[5, j] * w_sin) * where(tau < 0.0, -1.0, 1.0)
            axes.directions[S, k, j], axes.directions[W, k, j] = s, w
            axes.directions[T, k, j] = abs(rho) * s + abs(tau) * w
            axes.directions[E, k, j] = abs(tau) * s - abs(rho) * w
        s_cos, s_sin, w_cos, w_sin = -s_sin, s_cos, -w_sin, w_cos


@part
def _step(
    batch: LaneBatch, loadings: Table, kept: Table, direction: Table, needed: Table, first: int
) -> Lanes:
    """The step that resolves outcomes from `first` on, along a direction of unit deviation."""
    d, curvature = batch.d, fill(1.0)
    for t in range(batch.starts[first], batch.starts[2]):
        along = _along(loadings[t], direction, d)
        curvature -= (batch.terms[t, f.D_ETA2] + kept[t]) * along * along
    sd, step = 1.0 / math.sqrt(curvature), fill(math.inf)
    for m in range(first, 2):
        reach = fill(1e-9)
        for t in range(batch.starts[m], batch.starts[m + 1]):
            reach = maximum(reach, abs(_along(loadings[t], direction, d)))
        step = minimum(step, sd * trapezoid_step(strip_of(batch, m) / (reach * sd), needed[m]))
    return step


@part
def find_axes(
    batch: LaneBatch,
    post: Posterior,
    axes: Axes,
    precision: float,
    loadings: Table,
    kept: Table,
    work: Table,
) -> Lanes:
    """Set the axes about `post.mode`, and return the log determinant of the covariance's root.

    `loadings` (n, 4), `kept` (n,) and `work` (6, 4) are spare memory.
    """
    d, terms, needed = batch.d, batch.terms, post.spare[1]
    for m in range(2):
        post.peaks[m] = condition(batch, m, post.mode, 2, work[0], work[1])
        sharpness = fill(0.0)
        for k in range(d):
            curvature = fill(1.0)
            for t in range(batch.starts[m], batch.starts[m + 1]):
                loadings[t, k] = loading(batch, m, t, k)
                curvature -= terms[t, f.D_ETA2] * loadings[t, k] * loadings[t, k]
            sharpness = maximum(sharpness, curvature)
        # For a sharp posterior the Hessian is a small difference of large terms, and needs more.
        needed[m] = precision + log(sharpness)
    axes.floor[0] = -maximum(needed[0], needed[1]) - MARGIN
    _approximate(batch, post, loadings, kept)
    _decompose(batch, post, axes, work)

    for k in range(2):
        # Either way of moving s will do, since the sum over t is already exact.
        with_t = _step(batch, loadings, kept, axes.directions[S, k], needed, 0)
        alone = _step(batch, loadings, kept, axes.directions[E, k], needed, 0)
        axes.steps[0, k] = maximum(with_t, axes.tau[k] * alone)
        axes.steps[1, k] = axes.tau[k] * _step(
            batch, loadings, kept, axes.directions[W, k], needed, 0
        )
        axes.steps[2, k] = _step(batch, loadings, kept, axes.directions[T, k], needed, 1)

    for m in range(2):
        quadratic = axes.quadratics[m]
        clear(quadratic, 5)
        quadratic[2] = quadratic[4] = fill(-0.5)
        for t in range(batch.starts[m], batch.starts[m + 1]):
            x0 = _along(loadings[t], axes.directions[m, 0], d)
            x1 = _along(loadings[t], axes.directions[m, 1], d)
            quadratic[0] -= terms[t, f.D_ETA] * x0
            quadratic[1] -= terms[t, f.D_ETA] * x1
            quadratic[2] += 0.5 * kept[t] * x0 * x0
            quadratic[3] += kept[t] * x0 * x1
            quadratic[4] += 0.5 * kept[t] * x1 * x1

    determinant = fill(1.0)
    for k in range(d):
        determinant *= post.covariance_root[k, k]
    return log(determinant)
