"""How well a method did over R replicates, with the Monte Carlo error of each measure.

The errors are the usual large-sample ones, for roughly normal estimates. Arrays are (R, P), with
NaN where a replicate has no value, and every measure is (P,).
"""

from typing import NamedTuple

import numpy as np

from plhpc.design import Booleans, Floats, Integers


class Measure(NamedTuple):
    value: Floats
    mcse: Floats


def mean(values: Floats) -> Measure:
    """Average the replicates. Errors give the bias, and their squares the mean squared error."""
    return Measure(_mean(values), np.sqrt(_divide(_variance(values), _count(values))))


def empirical_error(estimates: Floats) -> Measure:
    sd = np.sqrt(_variance(estimates))
    return Measure(sd, np.sqrt(_divide(sd**2, 2 * (_count(estimates) - 1))))


def model_error(std_errors: Floats) -> Measure:
    """The root of the mean estimated variance."""
    variance = mean(std_errors**2)
    return Measure(np.sqrt(variance.value), _divide(variance.mcse, 2 * np.sqrt(variance.value)))


def share(hits: Booleans, meaningful: Booleans) -> Measure:
    """Find the share of hits in all R replicates, for the (P,) parameters marked `meaningful`."""
    value = np.where(meaningful, _mean(hits.astype(float)), np.nan)
    return Measure(value, np.sqrt(_divide(value * (1 - value), np.array(len(hits)))))


def ratio_of_means(top: Floats, bottom: Floats) -> Measure:
    """Over the replicates that have both, by the delta method for pairs."""
    top, bottom = _paired(top, bottom)
    ratio = _divide(_mean(top), _mean(bottom))
    return Measure(ratio, _divide(mean(top - ratio * bottom).mcse, _mean(bottom)))


def ratio_of_variances(top: Floats, bottom: Floats) -> Measure:
    """Compare the variances of two methods' estimates from the same data sets."""
    top, bottom = _paired(top, bottom)
    return ratio_of_means((top - _mean(top)) ** 2, (bottom - _mean(bottom)) ** 2)


def covers(estimates: Floats, low: Floats, high: Floats, truth: Floats) -> Booleans:
    """(R, P) An estimate with no interval, as on a boundary, covers only if it is the truth."""
    return ((low <= truth) & (truth <= high)) | (estimates == truth)


def binomial_band(replicates: int, probability: float, cells: int = 1) -> tuple[float, float]:
    """Where shares fall by luck alone: all `cells` of them together, at least 95% of the time."""
    from scipy.special import bdtr

    if not replicates:
        return np.nan, np.nan
    below, tail = bdtr(np.arange(replicates + 1), replicates, probability), 0.025 / cells
    low, high = np.searchsorted(below, [tail, 1 - tail]) / replicates
    return float(low), float(high)


def _paired(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    absent = np.isnan(first) | np.isnan(second)
    return np.where(absent, np.nan, first), np.where(absent, np.nan, second)


def _count(values: Floats) -> Integers:
    return (~np.isnan(values)).sum(axis=0)


def _mean(values: Floats) -> Floats:
    return _divide(np.nansum(values, axis=0), _count(values))


def _variance(values: Floats) -> Floats:
    return _divide(np.nansum((values - _mean(values)) ** 2, axis=0), _count(values) - 1)


def _divide(top: Floats, bottom: Floats | Integers) -> Floats:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)
