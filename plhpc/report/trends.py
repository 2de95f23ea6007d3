"""The figures behind the report's charts of fitted values and residuals. Nothing here draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from plhpc.design import Floats, Integers, OutcomeSummary
from plhpc.result.marginal.covariates import Covariates
from plhpc.result.patients.clock import clock
from plhpc.result.patients.effects import bands_of
from plhpc.result.patients.residuals import SampleFit, mean_of
from plhpc.result.prediction import FittedModel
from plhpc.store.spec import FitSpec

_MOST_BINS = 8
_MOST_CATEGORIES = 7
_MOST_ARMS = 5
_MOST_ROWS = 20_000
_MOST_PARTITIONS = 10
_MOST_WORK = 5e7  # subjects times the cube of the number of their effects
_FEWEST_SUBJECTS = 100
_QUANTILES = 41
_NAMES_OF_ARMS = ("arm", "trt", "treat", "group", "drug", "dose", "placebo")


def _spread(count: int, most: int) -> Integers:
    """Choose at most `most` of `count` positions, evenly spaced."""
    return np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(np.int64)


def sample_fits(fitted: FittedModel) -> list[SampleFit]:
    """Find fitted values for every subject of a small run, or an even share of a large one."""
    record, rng = fitted.record, np.random.default_rng(0)
    partitions = record.spec.partitions
    chosen = _spread(len(partitions), _MOST_PARTITIONS).tolist()
    effects = sum(parameter.kind == "sd" for parameter in record.spec.parameters)
    share = min(
        _MOST_ROWS / sum(partitions[index].rows for index in chosen),
        max(_MOST_WORK / (1 + effects**3), _FEWEST_SUBJECTS)
        / sum(partitions[index].subjects for index in chosen),
    )
    fits = []
    for index in chosen:
        sample = record.blocks.sample(index)
        sample = sample.take(_spread(sample.subjects, int(share * sample.subjects)))
        for band in bands_of(fitted, sample):
            fits.append(SampleFit.of(fitted, sample.take(band), rng))
    return fits


@dataclass(frozen=True)
class Trend:
    """Means of s series in b bins of rows."""

    x: Floats
    """(b,)"""
    observed: Floats
    """(b, s)"""
    fitted: Floats
    """(b, s)"""
    errors: Floats
    """(b,) standard errors of the first series' observed means, with subjects as the units."""


@dataclass(frozen=True)
class Course:
    """One outcome's n usable rows, over time, or over the population's mean if there is none."""

    response: OutcomeSummary
    x_title: str
    x: Floats
    """(n,) which may be missing."""
    subject: Integers
    observed: Floats
    fitted: Floats
    """(n, levels or 1) subject-specific, if the model has such effects."""
    residuals: Floats

    @classmethod
    def of(cls, spec: FitSpec, fits: Sequence[SampleFit], outcome: str) -> "Course":
        response, x_title, parts, first = spec.layout.responses[outcome], "population mean", [], 0
        for each in fits:
            fit, x = each.outcomes[outcome], mean_of(each.outcomes[outcome].population)
            if timed := clock(spec, response, each.sample):
                x_title, x = timed[0], timed[1][fit.rows]
            subject = first + each.sample.subject[fit.rows]
            parts.append((x, subject, fit.observed, fit.fitted, fit.quantile_residuals))
            first += each.sample.subjects
        return cls(response, x_title, *map(np.concatenate, zip(*parts, strict=True)))

    def by_level(self) -> tuple[str, tuple[str, ...], Trend]:
        """Give the axis's title, the series' names, and a few levels' shares or else the mean."""
        levels = self.response.levels
        if not 2 < len(levels) <= _MOST_CATEGORIES:
            return self.mean_title, ("",), self.means(np.ones(len(self.x), dtype=bool))
        observed = (self.observed[:, None] == np.arange(len(levels))) * 1.0
        return "share of rows", levels, self._binned(observed, self.fitted, True)

    @property
    def mean_title(self) -> str:
        if len(levels := self.response.levels) == 2:
            return f"share at {levels[1]}"
        if levels:
            return "mean level"
        return "share of trials" if "trials" in self.response.terms else "mean"

    def means(self, rows: np.ndarray) -> Trend:
        """Give the trend in the mean of the rows marked. Ordinal levels are counted from 1."""
        first = len(self.response.levels) > 2
        return self._binned(
            self.observed[:, None] + first, mean_of(self.fitted)[:, None] + first, rows
        )

    def residual_means(self) -> Trend:
        return self._binned(self.residuals[:, None], np.zeros((len(self.x), 1)), True)

    def _binned(self, observed: Floats, fitted: Floats, rows: np.ndarray | bool) -> Trend:
        """Use a bin for each value while there are few, and otherwise bins of equal counts."""
        used = rows & ~np.isnan(self.x + observed.sum(axis=1) + fitted.sum(axis=1))
        key = x = self.x[used]
        if len(np.unique(x)) > 1.5 * _MOST_BINS:
            edges = np.quantile(x, np.arange(1, _MOST_BINS) / _MOST_BINS)
            key = np.searchsorted(edges, x).astype(float)
        bins = np.unique(key, return_inverse=True)[1]
        members = bins == np.arange(bins.max(initial=-1) + 1)[:, None]
        averaging = members / members.sum(axis=1, keepdims=True)
        means = averaging @ observed[used]
        terms = averaging * (observed[used, 0] - means[bins, 0])
        errors = np.array([np.linalg.norm(np.bincount(self.subject[used], row)) for row in terms])
        return Trend(averaging @ x, means, averaging @ fitted[used], errors)


def arms(
    spec: FitSpec, fits: Sequence[SampleFit], course: Course
) -> tuple[str, dict[str, np.ndarray]]:
    """Find a covariate that puts subjects in a few groups, and mark each group's rows.

    One that is named like a treatment comes first.
    """
    covariates = Covariates.read(spec, course.response.outcome, (each.sample for each in fits))
    same, found = np.diff(course.subject) == 0, {}
    for name, x in covariates.values.items():
        if not isinstance(name, str) or name == spec.layout.time or np.diff(x[0])[same].any():
            continue
        if 1 < len(values := np.unique(x)) <= _MOST_ARMS:
            found[name] = {covariates.columns[name].show(v): x[0] == v for v in values.tolist()}
    name = min(found, key=lambda name: not name.lower().startswith(_NAMES_OF_ARMS), default="")
    return name, found.get(name, {})


def normal_quantiles(scores: Floats) -> tuple[Floats, Floats]:
    """Give some standard normal quantiles, evenly spaced, and those of the scores."""
    ordered = np.sort(scores[~np.isnan(scores)])
    expected = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    if len(ordered) <= _QUANTILES:
        return expected, ordered
    kept = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], _QUANTILES)))
    return expected[kept], ordered[kept]
