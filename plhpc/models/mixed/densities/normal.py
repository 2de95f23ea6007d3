"""The normal density, with mean eta and standard deviation exp(tau)."""

import math

from plhpc.models.compiled.cache import callback
from plhpc.models.compiled.elementary import exp
from plhpc.models.compiled.lanes import Lanes, fill
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f

STRIP = math.inf, math.inf
_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


@callback(f.DENSITY, "the Gaussian family")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    total = fill(0.0)
    for t in range(0 if order == f.PREPARE else rows):
        row = terms[t]
        precision, residual = exp(-2.0 * row[f.TAU]), row[f.Y] - row[f.ETA]
        d1 = precision * residual
        total += row[f.PRESENT] * (-0.5 * d1 * residual - row[f.TAU] - _LOG_ROOT_2_PI)
        row[f.D_ETA], row[f.D_TAU] = d1, d1 * residual - 1.0
        row[f.D_ETA2], row[f.D_ETA_TAU] = -precision, -2.0 * d1
        row[f.D_TAU2] = -2.0 * d1 * residual
        if order == 3:
            row[f.D_ETA3], row[f.D_ETA2_TAU] = 0.0, 2.0 * precision
    return total
