"""The negative binomial with mean exp(eta) and dispersion tau², less its gamma functions."""

from plhpc.models.compiled.cache import callback, inline
from plhpc.models.compiled.elementary import exp, log, log1p, maximum, minimum, polynomial
from plhpc.models.compiled.lanes import Lanes, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f

STRIP = 1.6, 1.4

_SERIES = tuple((-1.0) ** k / (k + 1) for k in range(12))
_SLOPE_SERIES = tuple((-1.0) ** (k + 1) * (k + 1) / (k + 2) for k in range(12))


@inline
def log_ratio(x: Lanes, logarithm: Lanes) -> tuple[Lanes, Lanes]:
    """log(1 + x) / x and its derivative, which stay accurate down to the Poisson limit x = 0."""
    small, safe = x < 0.04, maximum(x, 0.04)
    ratio = logarithm / safe
    slope = (1.0 / (1.0 + x) - ratio) / safe
    x = minimum(x, 0.04)
    return where(small, polynomial(x, _SERIES), ratio), where(
        small, polynomial(x, _SLOPE_SERIES), slope
    )


@callback(f.DENSITY, "the negative-binomial family")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    total = fill(0.0)
    for t in range(0 if order == f.PREPARE else rows):
        row = terms[t]
        y, eta, tau = row[f.Y], minimum(row[f.ETA], 100.0), row[f.TAU]
        mean, dispersion = exp(eta), tau * tau
        x = dispersion * mean
        logarithm, damping = log1p(x), 1.0 / (1.0 + x)
        ratio, slope = log_ratio(x, logarithm)
        total += row[f.PRESENT] * (
            y * (eta - log(maximum(y, 1.0)) - logarithm) + (y - mean * ratio)
        )

        damped = mean * damping
        d_eta, d_eta2 = (y - mean) * damping, -damped * damping * (1.0 + dispersion * y)
        d_dispersion = -y * damped - mean * mean * slope
        # x times the ratio's second derivative is -damping² - 2 slope, with no division by x.
        curved = y * dispersion * damped * damped + damped * damped + 2.0 * mean * mean * slope
        row[f.D_ETA], row[f.D_ETA2] = d_eta, d_eta2
        row[f.D_TAU], row[f.D_ETA_TAU] = 2.0 * tau * d_dispersion, -2.0 * tau * damped * d_eta
        row[f.D_TAU2] = 2.0 * d_dispersion + 4.0 * curved
        if order == 3:
            row[f.D_ETA3] = d_eta2 * (1.0 - x) * damping
            row[f.D_ETA2_TAU] = -2.0 * tau * damped * (d_eta * damping + d_eta2)
    return total
