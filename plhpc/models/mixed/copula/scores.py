"""From a response's limits to their normal scores Φ⁻¹F, with derivatives in eta and tau."""

import math

from numba import types

from plhpc.models.compiled.cache import part
from plhpc.models.compiled.elementary import log
from plhpc.models.compiled.lanes import Lanes, Mask, lanes_type, where
from plhpc.models.compiled.normal import mills_ratio
from plhpc.models.compiled.tables import Table, TableType
from plhpc.models.mixed.copula import fields as f

MARGIN = lanes_type(TableType(2), types.float64, types.int64, lanes_type, types.float64)

_DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)


@part
def _upper_quantile(log_tail: Lanes) -> tuple[Lanes, Lanes]:
    """The x at which log Φ(-x) is this, for a tail of a half or less, and Mills' ratio there.

    Hastings' approximation (Abramowitz and Stegun, 26.2.23) gives three digits, and one step of
    Halley's method the rest.
    """
    r = math.sqrt(-2.0 * log_tail)
    x = r - (2.515517 + r * (0.802853 + r * 0.010328)) / (
        1.0 + r * (1.432788 + r * (0.189269 + r * 0.001308))
    )
    mills = mills_ratio(x)
    excess = log(_DENSITY_AT_ZERO * mills) - 0.5 * x * x - log_tail
    x += excess * mills / (1.0 + 0.5 * excess * (1.0 - x * mills))
    return x, mills_ratio(x)


@part
def to_normal_score(limit: Table, above: Mask) -> None:
    """Turn a limit's smaller tail T, which lies `above` it or below, into its normal score.

    On entry the limit holds log T, and the derivatives of T divided by T.
    """
    x, mills = _upper_quantile(limit[f.VALUE])
    score, scale = where(above, x, -x), where(above, -mills, mills)
    d_eta, d_tau = scale * limit[f.D_ETA], scale * limit[f.D_TAU]
    limit[f.VALUE], limit[f.D_ETA], limit[f.D_TAU] = score, d_eta, d_tau
    limit[f.D_ETA2] = scale * limit[f.D_ETA2] + score * d_eta * d_eta
    limit[f.D_ETA_TAU] = scale * limit[f.D_ETA_TAU] + score * d_eta * d_tau
    limit[f.D_TAU2] = scale * limit[f.D_TAU2] + score * d_tau * d_tau
