"""The factorised kernel's entry point, and its sums over each outcome's table."""

import math
from typing import Any

import numpy as np

from plhpc.models.compiled.cache import allocating, kernel, part
from plhpc.models.compiled.elements import lane, number, offset, set_number
from plhpc.models.compiled.lanes import WIDTH, total
from plhpc.models.compiled.tables import Table, integers, scratch, shifted, view
from plhpc.models.mixed.densities.fields import FIELDS
from plhpc.models.mixed.kernel.factorised.axes import Axes, find_axes, new_axes
from plhpc.models.mixed.kernel.factorised.booking import book_first, book_moments
from plhpc.models.mixed.kernel.factorised.grid import (
    MOST_SLOTS,
    Grid,
    Tables,
    lay_grid,
    new_grid,
    new_tables,
)
from plhpc.models.mixed.kernel.factorised.products import carry, place
from plhpc.models.mixed.kernel.factorised.tables import USED, evaluate, fill_table, locate
from plhpc.models.mixed.kernel.mode import find_mode
from plhpc.models.mixed.kernel.nodes import settle, settle_rows
from plhpc.models.mixed.kernel.records import PRESENT
from plhpc.models.mixed.kernel.rows import predict
from plhpc.models.mixed.kernel.state import (
    LaneBatch,
    Posterior,
    Sums,
    clear,
    new_posterior,
    new_sums,
    triangle,
)
from plhpc.models.mixed.kernel.totals import (
    SIGNATURE,
    add_subjects,
    average,
    longest_batch,
    reset,
)


@part
def _spread(source: Table, target: Table, size: int, subject: int) -> None:
    """Copy one subject's lane into every lane."""
    for i in range(size):
        target[i] = number(source, i * WIDTH + subject)


@part
def _single_out(batch: LaneBatch, one: LaneBatch, columns: int, subject: int) -> None:
    """Fill `one` with a subject's own rows."""
    _spread(batch.factor[0], one.factor[0], batch.d * batch.d, subject)
    n = one.starts[0] = 0
    for m in range(2):
        for t in range(batch.starts[m], batch.starts[m + 1]):
            if number(batch.rows[t], PRESENT * WIDTH + subject):
                _spread(batch.rows[t], one.rows[n], columns, subject)
                _spread(batch.terms[t], one.terms[n], FIELDS, subject)
                one.base[n] = number(batch.base, t * WIDTH + subject)
                n += 1
        one.starts[m + 1] = n


@part
def _single_out_axes(
    post: Posterior, axes: Axes, one_post: Posterior, one: Axes, d: int, subject: int
) -> None:
    _spread(post.mode, one_post.mode, d, subject)
    _spread(post.peaks, one_post.peaks, 2, subject)
    _spread(axes.directions[0, 0], one.directions[0, 0], 32, subject)
    _spread(axes.rho, one.rho, 2, subject)
    _spread(axes.tau, one.tau, 2, subject)
    _spread(axes.steps[0], one.steps[0], 6, subject)
    _spread(axes.quadratics[0], one.quadratics[0], 10, subject)
    _spread(axes.floor, one.floor, 1, subject)


@part
def _sum_tables(
    batch: LaneBatch,
    post: Posterior,
    axes: Axes,
    grid: Grid,
    tables: Tables,
    sums: Sums,
    work: Table,
) -> None:
    """Add up one subject's weights, scores and ss' + h. Each lane holds a part of each sum."""
    d, z, more = batch.d, post.spare[0], int(batch.outcomes[0].end > batch.outcomes[0].q)
    for m in range(2):
        fill_table(batch, post, axes, grid, tables, m)
    for m in range(2):
        carry(axes, grid, tables, 1 - m, batch.outcomes[1 - m].p, batch.outcomes[1 - m].q, more)
        for slot in range(tables.windows[m, USED]):
            values, d2s = tables.values[m, slot], tables.d2s[min(slot, tables.stored)]
            carried = offset(tables.carried, place(tables, m, slot))
            locate(post, axes, grid, m, tables.places[m, slot, 0], tables.places[m, slot, 1], z, d)
            if slot >= tables.stored:
                evaluate(batch, m, z, values, d2s)
            if m == 0:
                book_first(batch, axes, sums, values, carried, z, work, more)
            if m == 1 or more:
                book_moments(axes, m, values[0], carried, z, d, work[0])
            settle(batch, sums, m, values, work[0], d2s, True)
        settle_rows(batch, sums, m)


@part
def _gather(sums: Sums, d: int, size: int) -> None:
    """Put the whole of each sum that is still needed into every lane."""
    for i in range(size):
        for j in range(i, size):
            sums.second[i, j] = total(sums.second[i, j])
    for i in range(1 + size):
        sums.below[0, i] = total(sums.below[0, i])
    for k in range(d + 1):
        sums.moments[triangle(k)] = total(sums.moments[triangle(k)])


@allocating
def _integrate(owner: list[Any], read: Any, written: Any) -> bool:
    """`integrate`, while its caller keeps `owner`, and so every table, alive."""
    outcomes, rows, spans, copies, theta, factors, precision, abscissae, log_weights = read
    effects, scores, totals = written
    d, size, n, columns = effects.shape[1], scores.shape[1], longest_batch(spans), rows.shape[1]
    terms, base, starts = scratch(owner, (n, FIELDS)), scratch(owner, (n,)), integers(owner, (3,))
    post, axes = new_posterior(owner, 2, d), new_axes(owner)
    loadings, kept, square = scratch(owner, (n, 4)), scratch(owner, (n,)), scratch(owner, (6, 4))

    own_rows, own_terms = scratch(owner, (n, columns)), scratch(owner, (n, FIELDS))
    own_starts, own_base = integers(owner, (3,)), scratch(owner, (n,))
    one = LaneBatch(outcomes, d, scratch(owner, (d, d)), own_starts, own_rows, own_terms, own_base)
    own_post, own_axes, grid = new_posterior(owner, 2, d), new_axes(owner), new_grid(owner)
    sums, own_scores = new_sums(owner, 2, d, n, size), scratch(owner, (size,))
    work, weight = scratch(owner, (2, triangle(d + 1))), scratch(owner, (1,))
    slots, fixed = 0, len(owner)
    tables = new_tables(owner, outcomes, n, slots)

    for b in range(len(spans)):
        for m in range(3):
            starts[m] = spans[b, m] - spans[b, 0]
        factor, packed = view(factors)[b % len(factors)], shifted(view(rows), spans[b, 0])
        batch = LaneBatch(outcomes, d, factor, starts, packed, terms, base)
        predict(batch, theta)
        clear(post.mode, d)
        if not find_mode(batch, post, 1e-11):
            return False
        log_volume = find_axes(batch, post, axes, precision, loadings, kept, square)
        if not math.isfinite(total(log_volume + axes.floor[0] + axes.steps[0, 0])):
            return False

        for subject in range(WIDTH):
            if copies[b, subject] == 0:
                continue
            _single_out(batch, one, columns, subject)
            _single_out_axes(post, axes, own_post, own_axes, d, subject)
            needed = lay_grid(outcomes, own_axes, grid, abscissae, log_weights)
            if needed > MOST_SLOTS:
                return False
            if needed > slots:
                while len(owner) > fixed:
                    owner.pop()
                slots = min(2 * needed + 1, MOST_SLOTS)
                tables = new_tables(owner, outcomes, n, slots)
            reset(one, sums, size)
            _sum_tables(one, own_post, own_axes, grid, tables, sums, work)

            _gather(sums, d, size)
            average(sums, own_scores, size)
            weight[0] = 0.0
            set_number(weight, subject, copies[b, subject])
            own_totals = view(totals)[b % len(totals)]
            add_subjects(one, own_post, sums, log_volume, weight[0], own_scores, own_totals, size)
            for i in range(size):
                scores[b, i, subject] = lane(own_scores[i], 0)
            for k in range(d):
                effects[b, k, subject] = lane(sums.moments[triangle(k + 1)] / sums.moments[0], 0)
    return True


@kernel(SIGNATURE, "random slopes")
def integrate(
    outcomes: Any,
    rows: Any,
    spans: Any,
    copies: Any,
    theta: Any,
    factors: Any,
    precision: float,
    abscissae: Any,
    log_weights: Any,
    effects: Any,
    scores: Any,
    totals: Any,
) -> bool:
    """As the lattice's `integrate`, but row i of `abscissae` is the rule of i points."""
    read = outcomes, rows, spans, copies, theta, factors, precision, abscissae, log_weights
    return _integrate([np.empty(0)], read, (effects, scores, totals))
