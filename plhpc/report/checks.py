"""The figures behind the report's checks of agreement. Nothing here draws."""

import numpy as np

from plhpc.design import Floats
from plhpc.store.record import Record


def component_shifts(record: Record) -> Floats:
    """(R,) each component's estimate less the combined one, in combined standard errors.

    NaN where the parameter has only one component, or no standard error.
    """
    average, position = record.average, record.average.stack.parameter
    shared = np.bincount(position)[position] > 1
    with np.errstate(all="ignore"):
        own = np.nansum(average.weights * average.subfits.values, 0) / average.weights.sum(axis=0)
        shifts = (own - average.estimates[position]) / record.std_errors[position]
    return np.where(shared, shifts, np.nan)


def partition_scores(record: Record) -> Floats:
    """(M, R) each subfit's estimate against that of the other partitions, as a z-score."""
    values, weights = record.average.subfits.values, record.average.weights
    terms, variances = np.nan_to_num(weights * values), record.average.subfits.variances
    squares = np.nan_to_num(weights**2 * variances)
    with np.errstate(all="ignore"):
        others = weights.sum(axis=0) - weights
        difference = values - (terms.sum(axis=0) - terms) / others
        scores = difference / np.sqrt(variances + (squares.sum(axis=0) - squares) / others**2)
    return np.where(record.average.subfits.boundary | ~np.isfinite(scores), np.nan, scores)
