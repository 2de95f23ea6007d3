"""Intervals of a normal latent value."""

from plhpc.models.compiled.cache import callback, inline
from plhpc.models.compiled.lanes import Lanes, Mask, where
from plhpc.models.compiled.normal import lower_tail
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.densities.interval import Tail, sum_of_intervals

STRIP = 2.4, 0.7


@inline
def _tail(x: Lanes, above: Mask) -> Tail:
    log_tail, hazard = lower_tail(where(above, -x, x))
    return log_tail, hazard, -x, x * x - 1.0


_sum = sum_of_intervals(_tail)


@callback(f.DENSITY, "the probit link")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    return _sum(terms, rows, shaped, order)
