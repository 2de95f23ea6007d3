"""Intervals of a latent value with P(below x) = 1 - exp(-exp(x))."""

from plhpc.models.compiled.cache import callback
from plhpc.models.compiled.lanes import Lanes
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.densities import tails
from plhpc.models.mixed.densities.interval import sum_of_intervals

STRIP = 1.4, 0.4  # the upper tail is so light that n responses in it sharpen its edge by log n

_sum = sum_of_intervals(tails.cloglog, -40.0, 3.8)


@callback(f.DENSITY, "the cloglog link")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    return _sum(terms, rows, shaped, order)
