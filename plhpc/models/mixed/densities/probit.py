"""Intervals of a normal latent value."""

from plhpc.models.compiled.cache import callback, inline
from plhpc.models.compiled.lanes import Lanes, Mask, fill, where
from plhpc.models.compiled.normal import lower_tail
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.densities.interval import Tail, finish_interval, finish_tail, smaller_side

STRIP = 2.4, 0.7


@inline
def _tail(x: Lanes, above: Mask) -> Tail:
    log_tail, hazard = lower_tail(where(above, -x, x))
    return log_tail, hazard, -x, x * x - 1.0


@callback(f.DENSITY, "the probit link")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    total = fill(0.0)
    for t in range(0 if order == f.PREPARE else rows):
        row = terms[t]
        above = smaller_side(row)
        upper = _tail(row[f.ETA], above)
        if shaped:
            total += finish_interval(
                row, upper, _tail(row[f.ETA] - row[f.TAU], above), above, order
            )
        else:
            total += finish_tail(row, upper, above, order)
    return total
