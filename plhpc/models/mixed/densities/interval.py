"""The probability that a latent value falls below, between or above cuts, for any distribution."""

from collections.abc import Callable

from plhpc.models.compiled.cache import inline
from plhpc.models.compiled.elementary import exp, expm1, log
from plhpc.models.compiled.lanes import Lanes, Mask, anywhere, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.families.links import BELOW, BETWEEN

Tail = tuple[Lanes, Lanes, Lanes, Lanes]
"""At one cut: the log of a tail probability T, then f / T, f' / f and f'' / f of the density f."""


@inline
def derivatives_of_tail(tail: Tail, above: Mask) -> tuple[Lanes, Lanes, Lanes]:
    """The first three of log T, in the cut."""
    _, hazard, slope, d2 = tail
    first = where(above, -hazard, hazard)
    second = first * (slope - first)
    return first, second, first * (d2 - 3.0 * second - first * first)


@inline
def _finish_tail(row: Table, tail: Tail, above: Mask, order: int) -> Lanes:
    """Complete a row whose probability is one tail, and return its log."""
    first, second, third = derivatives_of_tail(tail, above)
    row[f.D_ETA], row[f.D_ETA2] = first, second
    if order == 3:
        row[f.D_ETA3] = third
    return row[f.PRESENT] * tail[0]


@inline
def _finish_interval(row: Table, upper: Tail, lower: Tail, above: Mask, order: int) -> Lanes:
    """The same from tails at eta and at eta - tau, both on the side that `above` marks."""
    between = row[f.Y] == BETWEEN
    # The probability is the wide tail less the narrow one, which is empty for an end category.
    wide = where(between, where(above, lower[0], upper[0]), upper[0])
    excess = where(above, upper[0] - lower[0], lower[0] - upper[0])
    share = where(between, -expm1(excess), 1.0)
    narrow = exp(excess)
    at_upper = upper[1] * where(above, where(between, narrow, -1.0), 1.0) / share
    at_lower = where(between, lower[1] * where(above, 1.0, narrow) / share, 0.0)

    d_eta = at_upper - at_lower
    second = at_upper * upper[2] - at_lower * lower[2]
    d_eta2, d_eta_tau = second - d_eta * d_eta, at_lower * (lower[2] - d_eta)
    row[f.D_ETA], row[f.D_TAU] = d_eta, at_lower
    row[f.D_ETA2], row[f.D_ETA_TAU] = d_eta2, d_eta_tau
    row[f.D_TAU2] = -at_lower * (lower[2] + at_lower)
    if order == 3:
        d2 = at_upper * upper[3] - at_lower * lower[3]
        row[f.D_ETA3] = d2 - d_eta * (3.0 * d_eta2 + d_eta * d_eta)
        row[f.D_ETA2_TAU] = at_lower * (lower[3] - second) - 2.0 * d_eta * d_eta_tau
    return row[f.PRESENT] * (wide + log(share))


@inline
def _smaller_side(row: Table) -> Mask:
    """Where upper tails should be used: their difference then loses no digits."""
    return where(row[f.Y] == BETWEEN, 2.0 * row[f.ETA] - row[f.TAU], row[f.Y] - BETWEEN) > 0.0


def sum_of_intervals(
    tail: Callable[[Lanes, Mask], Tail], lowest: float, highest: float
) -> Callable[..., Lanes]:
    """The body of a density, for a distribution whose `tail` lies below a cut or `above` it.

    To within rounding, all of it lies between `lowest` and `highest`. A row whose interval holds
    all that is certain, and costs nothing. At large deviations most rows are.
    """

    @inline
    def over_rows(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
        total = fill(0.0)
        for t in range(0 if order == f.PREPARE else rows):
            row = terms[t]
            margin = where(row[f.Y] == BELOW, row[f.ETA] - highest, lowest - row[f.ETA])
            margin = where(row[f.Y] == BETWEEN, -1.0, margin)
            if not anywhere(where(margin > 0.0, 0.0, row[f.PRESENT]) > 0.0):
                for field in range(f.D_ETA, f.OWN):
                    row[field] = 0.0
                continue
            above = _smaller_side(row)
            upper = tail(row[f.ETA], above)
            if shaped:
                lower = tail(row[f.ETA] - row[f.TAU], above)
                total += _finish_interval(row, upper, lower, above, order)
            else:
                total += _finish_tail(row, upper, above, order)
        return total

    return over_rows
