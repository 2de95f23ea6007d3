"""The figures behind the report's checks of a fit. Nothing here draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers, OutcomeSummary, Sample
from plhpc.result.prediction import FittedModel
from plhpc.store.record import Record

MOST_BINS = 8
_MOST_CATEGORIES = 7
_MOST_ROWS = 20_000
_MOST_PARTITIONS = 10


@dataclass(frozen=True)
class Trend:
    """One outcome's observed and fitted means, in b bins of rows, for s series."""

    x_title: str
    y_title: str
    names: tuple[str, ...]
    x: Floats
    """(b,)"""
    observed: Floats
    """(b, s)"""
    fitted: Floats
    """(b, s)"""
    errors: Floats
    """(b,) standard errors of the first series' observed means, with subjects as the units."""


def _spread(count: int, most: int) -> Integers:
    """At most `most` of `count` positions, evenly spaced."""
    return np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(np.int64)


def subsamples(record: Record) -> Iterator[Sample]:
    """All the subjects of a small run, and an even share of a large one."""
    partitions = record.spec.partitions
    chosen = _spread(len(partitions), _MOST_PARTITIONS).tolist()
    share = _MOST_ROWS / sum(partitions[index].rows for index in chosen)
    for index in chosen:
        sample = record.blocks.sample(index)
        yield sample.take(_spread(sample.subjects, int(share * sample.subjects)))


def _bins(x: Floats) -> Integers:
    """A bin for each value while there are few, and otherwise bins of about equally many rows."""
    if len(np.unique(x)) > 1.5 * MOST_BINS:
        x = np.searchsorted(np.quantile(x, np.arange(1, MOST_BINS) / MOST_BINS), x).astype(float)
    return np.unique(x, return_inverse=True)[1]


def _clock(record: Record, response: OutcomeSummary, sample: Sample) -> tuple[str, Floats] | None:
    """The time column, or else the first covariate that changes within subjects."""
    if sample.time is not None:
        return str(record.spec.layout.time), sample.time
    for terms in response.predictors:
        if any(terms.varying):
            column = terms.varying.index(True)
            return terms.names[column], sample.matrices[terms.formula][:, column]
    return None


def trend(fitted: FittedModel, samples: list[Sample], response: OutcomeSummary) -> Trend:
    """Observed against population-averaged, over time, or over the fitted mean if there is none."""
    x_title, parts, first = "fitted mean", [], 0
    for sample in samples:
        expected = fitted.expected(sample, response.outcome, averaged=True)
        x = expected[:, 0] if expected.shape[1] == 1 else expected @ np.arange(expected.shape[1])
        x_title, x = _clock(fitted.record, response, sample) or (x_title, x)
        used = sample.usable(response) & ~np.isnan(x)
        observed = sample.observed(response)[:, None]
        parts.append([each[used] for each in (x, first + sample.subject, observed, expected)])
        first += sample.subjects
    x, subject, observed, expected = (np.concatenate(field) for field in zip(*parts, strict=True))
    codes = np.arange(expected.shape[1])
    y_title = "share of trials" if "trials" in response.terms else "mean"
    names: tuple[str, ...] = ("",)
    if len(response.levels) == 2:
        expected, y_title = expected[:, -1:], f"share at {response.levels[1]}"
    elif len(codes) > _MOST_CATEGORIES:
        observed, expected, y_title = observed + 1, expected @ codes[:, None] + 1, "mean level"
    elif response.levels:
        observed, y_title, names = (observed == codes) * 1.0, "share of rows", response.levels
    bins = _bins(x) if len(x) else np.zeros(0, dtype=np.int64)
    members = bins == np.arange(bins.max(initial=-1) + 1)[:, None]
    averaging = members / members.sum(axis=1, keepdims=True)
    means = averaging @ observed
    terms = averaging * (observed[:, 0] - means[bins, 0])
    errors = np.array([np.linalg.norm(np.bincount(subject, row)) for row in terms])
    return Trend(x_title, y_title, names, averaging @ x, means, averaging @ expected, errors)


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
