"""The binomial density with the cloglog link."""

from plhpc.models.compiled.cache import callback
from plhpc.models.compiled.lanes import Lanes
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.densities import tails
from plhpc.models.mixed.densities.binomial import sum_of_trials

STRIP = 0.4, 0.4

_sum = sum_of_trials(tails.cloglog)


@callback(f.DENSITY, "the binomial family")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    return _sum(terms, rows, order)
