"""Intervals of a normal latent value."""

from plhpc.models.compiled.cache import callback
from plhpc.models.compiled.lanes import Lanes
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.densities import tails
from plhpc.models.mixed.densities.interval import sum_of_intervals

STRIP = 2.4, 0.7

_sum = sum_of_intervals(tails.probit, -8.8, 8.8)


@callback(f.DENSITY, "the probit link")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    return _sum(terms, rows, shaped, order)
