"""Intervals of a latent value with P(below x) = 1 - exp(-exp(x))."""

from plhpc.models.compiled.cache import callback, inline
from plhpc.models.compiled.elementary import exp, expm1, log, minimum
from plhpc.models.compiled.lanes import Lanes, Mask, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.densities.interval import Tail, sum_of_intervals

STRIP = 1.4, 1.2


@inline
def _tail(x: Lanes, above: Mask) -> Tail:
    rate = exp(x)
    below = -expm1(-rate)
    hazard = where(above, rate, rate * exp(-rate) / below)
    slope = 1.0 - minimum(rate, 1e30)  # so that its cube stays finite where nothing depends on it
    return where(above, -rate, log(below)), minimum(hazard, 1e30), slope, slope * (slope + 1) - 1


_sum = sum_of_intervals(_tail)


@callback(f.DENSITY, "the cloglog link")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    return _sum(terms, rows, shaped, order)
