"""The compiled normal margin of each subject's responses, with its exact derivatives.

Some rows have residuals r = y - Xβ and covariance V = ZGZ' + I ⊗ R. Let H = [X Z I]. Then all
follows from K = H'V⁻¹H and w = H'V⁻¹r. An entry of G or R moves V by hg' + gh', for two columns h
and g of H, and an entry of R does so in every row. With diagonal entries halved, to fit that form,

    score(ab) = w[a]w[b] - K[a,b]                          f(ab) = K[a]w[b] + K[b]w[a]
    information(ab,cd) = f[c]w[d] + f[d]w[c] - K[a,c]K[b,d] - K[a,d]K[b,c]
    information(ab,β) = f[β]                               information(β,β) = K[β,β]

These are the *natural* parameters: p of β, then entries of the block-diagonal matrix of G and R.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from plhpc.models.compiled.cache import allocating, inline, kernel, part
from plhpc.models.compiled.elementary import log
from plhpc.models.compiled.elements import number, set_number
from plhpc.models.compiled.lanes import WIDTH, Lanes, fill, total
from plhpc.models.compiled.tables import Table, integers, scratch, shifted, view

_LOG_2_PI = math.log(2 * math.pi)


class Point(NamedTuple):
    """The natural parameters of M outcomes with p coefficients and d random effects."""

    p: int
    first: int
    """p + d, the columns of X and Z."""
    outcomes: int
    size: int
    """How many entries of G and R are parameters."""
    beta: Table
    """(p,)"""
    covariance: Table
    """(d + M, d + M) G and then R, on the diagonal."""
    entries: Table
    """(size, 2) the rows and columns of those entries, with G's first."""
    owner: Table
    """(p + d,) the outcome of each column of X and Z."""


class Segment(NamedTuple):
    """Some of the rows of eight subjects, which are independent of their other rows."""

    rows: Table
    """(depth, columns) packed."""
    depth: int
    width: int
    """How many columns of X and Z are in use: Z is 0 in all but the leading rows."""
    k: Table
    """K. After those of X and Z come the cells, each row's outcomes in turn."""
    w: Table
    spare: Table


@inline
def _add(line: Table, index: int, values: Lanes) -> None:
    """Add the sum over lanes to one number of a line."""
    set_number(line, index, number(line, index) + total(values))


@inline
def _fill_covariance(at: Point, segment: Segment, v: Table, first: int) -> None:
    """Put the lower triangle of V in `v[:, first:]`. An absent cell gets a variance of 1."""
    p, count, rows, loaded = at.p, at.outcomes, segment.rows, segment.spare
    d, present = first - p, first + count
    for t in range(segment.depth):
        for m in range(count):
            line, seen = shifted(v[t * count + m], first), rows[t, present + m]
            for j in range((t + 1) * count):
                line[j] = 0.0
            for n in range(m):
                line[t * count + n] = at.covariance[d + m, d + n] * seen * rows[t, present + n]
            line[t * count + m] = at.covariance[d + m, d + m] * seen + (1.0 - seen)
        for a in range(p, segment.width):
            line = shifted(v[t * count + at.owner[a]], first)
            for b in range(p, first):
                loaded[b] = at.covariance[a - p, b - p] * rows[t, a]
            for s in range(t + 1):
                for b in range(p, first):
                    line[s * count + at.owner[b]] += loaded[b] * rows[s, b]


@inline
def _invert(v: Table, first: int, size: int, column: Table) -> Lanes:
    """Sweep the lower triangle in `v[:, first:]` into the whole inverse, and give log det."""
    log_determinant = fill(0.0)
    for k in range(size):
        for i in range(size):
            column[i] = v[max(i, k), first + min(i, k)]
        log_determinant += log(column[k])
        inverse = 1.0 / column[k]
        for i in range(size):
            line, ratio = shifted(v[i], first), column[i] * inverse
            for j in range(i + 1):
                line[j] -= ratio * column[j]
        for i in range(size):
            v[max(i, k), first + min(i, k)] = column[i] * inverse
        v[k, first + k] = -inverse
    for i in range(size):
        for j in range(i + 1):
            v[i, first + j] = v[j, first + i] = -v[i, first + j]
    return log_determinant


@part
def _measure(at: Point, segment: Segment) -> Lanes:
    """Set K and w, and give the log density."""
    rows, k, w, residuals = segment.rows, segment.k, segment.w, segment.spare
    first, count, width = at.first, at.outcomes, segment.width
    cells, precision = segment.depth * count, shifted(k, first)
    _fill_covariance(at, segment, precision, first)
    deviance = _invert(precision, first, cells, segment.spare)
    for t in range(segment.depth):
        for m in range(count):
            cell, seen = t * count + m, rows[t, first + count + m]
            precision[cell, first + cell] *= seen
            residuals[cell] = rows[t, first + m]
            deviance += _LOG_2_PI * seen
        for c in range(at.p):
            residuals[t * count + at.owner[c]] -= at.beta[c] * rows[t, c]
    for i in range(cells):
        alpha = fill(0.0)
        for j in range(cells):
            alpha += precision[i, first + j] * residuals[j]
        w[first + i] = alpha
        deviance += alpha * residuals[i]

    for c in range(width):
        own, along = first + at.owner[c], fill(0.0)
        for t in range(segment.depth):
            along += rows[t, c] * w[own + t * count]
        w[c] = along
        for j in range(first, first + cells):
            along = fill(0.0)
            for t in range(segment.depth):
                along += rows[t, c] * k[own + t * count, j]
            k[c, j] = k[j, c] = along
        for j in range(c + 1):
            along = fill(0.0)
            for t in range(segment.depth):
                along += rows[t, c] * k[j, own + t * count]
            k[c, j] = k[j, c] = along
    return -0.5 * deviance


@part
def _differentiate(
    at: Point, segment: Segment, expected: bool, scores: Table, information: Table
) -> None:
    """Add to the scores, and to the lower triangle of the observed or `expected` information."""
    k, w, f, entries = segment.k, segment.w, segment.spare, at.entries
    p, first, count = at.p, at.first, at.outcomes
    cells, of_effects = segment.depth * count, (first - p) * (first - p + 1) // 2
    for c in range(p):
        scores[c] += w[c]
        for j in range(c + 1):
            _add(information[c], j, k[c, j])

    lowest, sign = 0 if segment.width > p else of_effects, 1.0 if expected else -1.0
    for i in range(lowest, at.size):
        a, b, line = p + entries[i, 0], p + entries[i, 1], information[p + i]
        reach = 1 if i < of_effects else cells
        for c in range(first + cells):
            f[c] = 0.0
        for s in range(0, reach, count):
            ka, kb, wa, wb = k[a + s], k[b + s], w[a + s], w[b + s]
            scores[p + i] += wa * wb - ka[b + s]
            if not expected:
                for c in range(segment.width):
                    f[c] += ka[c] * wb + kb[c] * wa
                for c in range(first, first + cells):
                    f[c] += ka[c] * wb + kb[c] * wa
        for c in range(p):
            _add(line, c, f[c])
        for j in range(lowest, i + 1):
            quadratic = trace = fill(0.0)
            for t in range(0, 1 if j < of_effects else cells, count):
                c, d = p + entries[j, 0] + t, p + entries[j, 1] + t
                quadratic += f[c] * w[d] + f[d] * w[c]
                for s in range(0, reach, count):
                    trace += k[a + s, c] * k[b + s, d] + k[a + s, d] * k[b + s, c]
            _add(line, p + j, quadratic + sign * trace)


@inline
def _regress(
    at: Point, segment: Segment, expected: bool, scores: Table, information: Table
) -> Lanes:
    """`_measure` and `_differentiate` at once, for rows without Z where R is diagonal.

    The scores must be zero on entry.
    """
    rows, owner, p, first = segment.rows, at.owner, at.p, at.first
    residuals, squares, counts = segment.spare, segment.w, segment.k[0]
    for m in range(at.outcomes):
        squares[m] = counts[m] = fill(0.0)
    for t in range(segment.depth):
        for m in range(at.outcomes):
            residuals[m] = rows[t, first + m]
        for c in range(p):
            residuals[owner[c]] -= at.beta[c] * rows[t, c]
        for c in range(p):
            scores[c] += rows[t, c] * residuals[owner[c]]
        for m in range(at.outcomes):
            squares[m] += residuals[m] * residuals[m]
            counts[m] += rows[t, first + at.outcomes + m]

    deviance, d, variances = fill(0.0), first - p, p + at.size - at.outcomes
    for c in range(p):
        precision = 1.0 / at.covariance[d + owner[c], d + owner[c]]
        scores[c] *= precision
        if not expected:
            _add(information[variances + owner[c]], c, 2.0 * precision * scores[c])
        for j in range(c, -1, -1):
            if owner[j] != owner[c]:
                break
            along = fill(0.0)
            for t in range(segment.depth):
                along += rows[t, c] * rows[t, j]
            _add(information[c], j, precision * along)
    for m in range(at.outcomes):
        variance, i = at.covariance[d + m, d + m], variances + m
        scaled = squares[m] / variance
        deviance += scaled + counts[m] * (_LOG_2_PI + log(variance))
        scores[i] = (scaled - counts[m]) / variance
        curvature = counts[m] if expected else 2.0 * scaled - counts[m]
        _add(information[i], i, 2.0 * curvature / variance / variance)
    return -0.5 * deviance


@allocating
def _point(owner: list[Any], beta: Any, covariance: Any, entries: Any, owners: Any) -> Point:
    p, first, size, side = len(beta), len(owners), len(entries), len(covariance)
    at = Point(
        *(p, first, side - first + p, size),
        *(scratch(owner, (p,)), scratch(owner, (side, side))),
        *(integers(owner, (size, 2)), integers(owner, (first,))),
    )
    for c in range(p):
        at.beta[c] = beta[c]
    for c in range(first):
        at.owner[c] = owners[c]
    for i in range(size):
        at.entries[i, 0], at.entries[i, 1] = entries[i, 0], entries[i, 1]
    for i in range(side):
        for j in range(side):
            at.covariance[i, j] = covariance[i, j]
    return at


@allocating
def _margins(owner: list[Any], at: Point, read: Any, written: Any) -> float:
    """`margins`, while its caller keeps `owner`, and so every table, alive."""
    (rows, spans, expected), (products, scores, information) = read, written
    size, natural = products.shape[2], at.p + at.size
    spare, loglik = scratch(owner, (size,)), fill(0.0)
    lower = scratch(owner, (natural, natural // WIDTH + 1))
    for i in range(natural * (natural // WIDTH + 1)):
        lower[0, i] = 0.0
    diagonal = at.entries[at.size - at.outcomes, 0] == at.first - at.p
    for b in range(len(spans)):
        k, own = view(products)[b % len(products)], view(scores)[b]
        start, leading, end = spans[b]
        if diagonal:
            rest = shifted(view(rows), start + leading), end - start - leading, at.p
            loglik += _regress(at, Segment(*rest, k, k[size], spare), expected, own, lower)
            end = start + leading
        for t in range(end - 1, start + leading - 2, -1):  # the leading rows come last, together
            last = t < start + leading
            segment = Segment(
                shifted(view(rows), start if last else t),
                leading if last else 1,
                at.first if last else at.p,
                *(k, k[size], spare),
            )
            loglik += _measure(at, segment)
            _differentiate(at, segment, expected, own, lower)
    for i in range(natural):
        for j in range(i + 1):
            information[j, i] = information[i, j] = information[i, j] + number(lower[i], j)
    return total(loglik)


@kernel(
    "float64(float64[::1], float64[:, ::1], int64[:, ::1], int64[::1], float64[:, :, ::1], "
    "int64[:, ::1], boolean, float64[:, :, :, ::1], float64[:, :, ::1], float64[:, ::1])",
    "the Gaussian likelihood",
)
def margins(
    beta: Any,
    covariance: Any,
    entries: Any,
    owner: Any,
    rows: Any,
    spans: Any,
    expected: bool,
    products: Any,
    scores: Any,
    information: Any,
) -> float:
    """The log-likelihood of B batches, which is not finite outside the parameter space.

    It reads the fields of `Point`, and `rows` and `spans` as `Rotated` describes them. It writes:
        products: (B or 1, S + 1, S, WIDTH) K of the leading rows, and then w
        scores: (B, natural parameters, WIDTH), which must start at zero
        information: the observed or `expected` one, which must start at zero
    """
    memory = [np.empty(0)]
    at = _point(memory, beta, covariance, entries, owner)
    return _margins(memory, at, (rows, spans, expected), (products, scores, information))
