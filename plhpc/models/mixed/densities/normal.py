"""The normal density, with mean eta and standard deviation exp(tau)."""

import math

from plhpc.models.compiled import density as f
from plhpc.models.compiled.cache import callback
from plhpc.models.compiled.elementary import exp
from plhpc.models.compiled.tables import Table

STRIP = math.inf, math.inf
_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


@callback(f.DENSITY, "the Gaussian family")
def density(terms: Table, rows: int, shaped: int, third: int) -> None:
    for t in range(rows):
        row = terms[t]
        precision, residual = exp(-2.0 * row[f.TAU]), row[f.Y] - row[f.ETA]
        pull = precision * residual
        row[f.LOG] = -0.5 * pull * residual - row[f.TAU] - _LOG_ROOT_2_PI
        row[f.D_ETA], row[f.D_TAU] = pull, pull * residual - 1.0
        row[f.D_ETA2], row[f.D_ETA_TAU] = -precision, -2.0 * pull
        row[f.D_TAU2] = -2.0 * pull * residual
        if third:
            row[f.D_ETA3], row[f.D_ETA2_TAU] = 0.0, 2.0 * precision
