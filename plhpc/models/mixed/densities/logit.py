"""Logistic intervals, at one exponential a row and one logarithm for all.

With u = eta, l = eta - tau and E = exp(-u), G = exp(tau), nothing cancels in

    F(u) = 1 / (1 + E)        F(u) - F(l) = E (G - 1) / ((1 + E) (1 + E G))
"""

import math

from plhpc.models.compiled.cache import callback
from plhpc.models.compiled.elementary import exp, expm1, log, maximum, minimum
from plhpc.models.compiled.lanes import Lanes, fill, split, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.families.links import ABOVE, BELOW, BETWEEN

STRIP = 3.0, 1.5

_FAR = 200.0  # beyond this eta, the log probability is linear, and E (E G) could overflow
_WIDEST = 100.0


@callback(f.DENSITY, "the logit link")
def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
    product, doublings, beyond = fill(1.0), fill(0.0), fill(0.0)
    for t in range(rows):
        row = terms[t]
        between, above = row[f.Y] == BETWEEN, row[f.Y] == ABOVE
        if order == f.PREPARE:
            gap = where(row[f.TAU] < _WIDEST, expm1(row[f.TAU]), -1.0)
            row[f.OWN] = where(between, where(gap > 0.0, gap, math.nan), 1.0)
            row[f.OWN + 1] = where(between, 1.0 / gap, 0.0)
            continue

        eta = minimum(maximum(row[f.ETA], -_FAR), _FAR)
        odds = exp(-eta)
        lower_odds = where(between, odds * row[f.OWN] + odds, 0.0)
        scale = 1.0 / ((1.0 + odds) * (1.0 + lower_odds))
        upper = scale * (1.0 + lower_odds)
        rest = odds * upper
        slope, d_eta = upper * rest, where(above, -upper, rest)
        d_eta3 = slope * (upper - rest)
        if shaped:
            lower = where(between, scale * (1.0 + odds), 0.0)
            lower_rest, d_gap = lower_odds * lower, row[f.OWN + 1]
            lower_slope = lower * lower_rest
            row[f.D_TAU], row[f.D_ETA_TAU] = lower + d_gap, lower_slope
            row[f.D_TAU2] = -lower_slope - d_gap * (1.0 + d_gap)
            slope, d_eta = slope + lower_slope, d_eta - lower
            if order == 3:
                row[f.D_ETA2_TAU] = lower_slope * (lower_rest - lower)
                d_eta3 -= row[f.D_ETA2_TAU]
        row[f.D_ETA], row[f.D_ETA2] = d_eta, -slope
        if order == 3:
            row[f.D_ETA3] = d_eta3

        probability = scale * where(row[f.Y] == BELOW, 1.0, odds * row[f.OWN])
        # Exponents are summed apart, so that no series is long enough to underflow.
        product, exponent = split(product * where(row[f.PRESENT] > 0.0, probability, 1.0))
        doublings += exponent
        beyond += (row[f.ETA] - eta) * d_eta
    return log(product) + doublings * math.log(2.0) + beyond
