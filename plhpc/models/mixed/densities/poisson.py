"""The Poisson density with mean exp(eta), relative to its value where the mean is y."""

from plhpc.models.compiled.cache import callback
from plhpc.models.compiled.elementary import exp, log, maximum
from plhpc.models.compiled.lanes import Lanes, fill
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f

STRIP = 1.4, 1.4


@callback(f.DENSITY, "the Poisson family")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    total = fill(0.0)
    for t in range(0 if order == f.PREPARE else rows):
        row = terms[t]
        y, mean = row[f.Y], exp(row[f.ETA])
        total += row[f.PRESENT] * (y * (row[f.ETA] - log(maximum(y, 1.0))) + (y - mean))
        row[f.D_ETA], row[f.D_ETA2] = y - mean, -mean
        if order == 3:
            row[f.D_ETA3] = -mean
    return total
