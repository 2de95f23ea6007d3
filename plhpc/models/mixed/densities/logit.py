"""Logistic intervals: F(u) - F(l) = F(u) (1 - F(l)) (1 - exp(l - u)), free of cancellation."""

from plhpc.models.compiled import density as f
from plhpc.models.compiled.cache import callback, inline
from plhpc.models.compiled.elementary import exp, expm1, log, minimum
from plhpc.models.compiled.lanes import Lanes, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.families.links import ABOVE, BETWEEN

STRIP = 3.0, 1.5


@inline
def _logistic(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """(F(x) / exp(min(x, 0)), 1 - F(x), F'(x)). The first lies in [1/2, 1], so cannot underflow."""
    small = exp(-abs(x))
    large = 1.0 / (1.0 + small)
    return large, where(x > 0.0, small * large, large), small * large * large


@callback(f.DENSITY, "the logit link")
def density(terms: Table, rows: int, shaped: int, third: int) -> None:
    for t in range(rows):
        row = terms[t]
        sign = where(row[f.Y] == ABOVE, -1.0, 1.0)
        x = sign * row[f.ETA]
        factor, rest, slope = _logistic(x)
        exponent, d_eta = minimum(x, 0.0), sign * rest
        d_eta3 = sign * slope * (1.0 - 2.0 * rest)

        lower_slope = fill(0.0)
        if shaped:
            between = row[f.Y] == BETWEEN
            x = row[f.TAU] - row[f.ETA]
            lower_factor, lower_rest, lower_slope = _logistic(x)
            lower_rest, lower_slope = (
                where(between, lower_rest, 0.0),
                where(between, lower_slope, 0.0),
            )
            width = where(between, -expm1(-row[f.TAU]), 1.0)
            d_width = 1.0 / width - 1.0
            factor *= where(between, lower_factor * width, 1.0)
            exponent += where(between, minimum(x, 0.0), 0.0)
            d_eta -= lower_rest
            row[f.D_TAU], row[f.D_ETA_TAU] = lower_rest + d_width, lower_slope
            row[f.D_TAU2] = -lower_slope - d_width * (1.0 + d_width)
            if third:
                row[f.D_ETA2_TAU] = lower_slope * (1.0 - 2.0 * lower_rest)
                d_eta3 -= row[f.D_ETA2_TAU]

        row[f.LOG], row[f.D_ETA], row[f.D_ETA2] = (
            exponent + log(factor),
            d_eta,
            -slope - lower_slope,
        )
        if third:
            row[f.D_ETA3] = d_eta3
