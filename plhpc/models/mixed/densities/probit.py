"""Intervals of a normal latent value."""

from plhpc.models.compiled import density as f
from plhpc.models.compiled.cache import callback, inline
from plhpc.models.compiled.lanes import Lanes, Mask, where
from plhpc.models.compiled.normal import lower_tail
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities.interval import Tail, finish_interval, finish_tail, smaller_side

STRIP = 2.4, 0.7


@inline
def _tail(x: Lanes, above: Mask) -> Tail:
    log_tail, hazard = lower_tail(where(above, -x, x))
    return log_tail, hazard, -x, x * x - 1.0


@callback(f.DENSITY, "the probit link")
def density(terms: Table, rows: int, shaped: int, third: int) -> None:
    for t in range(rows):
        row = terms[t]
        above = smaller_side(row)
        upper = _tail(row[f.ETA], above)
        if shaped:
            finish_interval(row, upper, _tail(row[f.ETA] - row[f.TAU], above), above, third)
        else:
            finish_tail(row, upper, above, third)
