"""The Poisson density with mean exp(eta), relative to its value where the mean is y."""

from plhpc.models.compiled import density as f
from plhpc.models.compiled.cache import callback
from plhpc.models.compiled.elementary import exp, log, maximum
from plhpc.models.compiled.tables import Table

STRIP = 1.4, 1.4


@callback(f.DENSITY, "the Poisson family")
def density(terms: Table, rows: int, shaped: int, third: int) -> None:
    for t in range(rows):
        row = terms[t]
        y, mean = row[f.Y], exp(row[f.ETA])
        row[f.LOG] = y * (row[f.ETA] - log(maximum(y, 1.0))) + (y - mean)
        row[f.D_ETA], row[f.D_ETA2] = y - mean, -mean
        if third:
            row[f.D_ETA3] = -mean
