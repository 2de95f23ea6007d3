"""Measuring samples, a piece at a time, and refusing those that cannot identify the model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from plhpc.data.limits import FEWEST_REPEATS
from plhpc.data.text import excerpt, label, listing
from plhpc.design import (
    SUMS,
    Booleans,
    DataSummary,
    Floats,
    Integers,
    OutcomeSummary,
    Sample,
    Terms,
)
from plhpc.errors import InputError

_COLLINEAR = 1e-8
"""The share of a column's spread that must lie outside the span of the columns before it."""
_ROUNDING = 16 * np.finfo(np.float64).eps


@dataclass
class _Moments:
    """The QR factor of [1, X - origin]. Unlike X'X, it keeps its digits at any scale."""

    intercept: bool
    origin: Floats | None = None
    triangle: Floats | None = None
    varying: Booleans | bool = False

    def add(self, matrix: Floats, subject: Integers) -> None:
        if self.origin is None or self.triangle is None:
            self.origin = matrix[0] * self.intercept
            self.triangle = np.zeros((matrix.shape[1] + self.intercept,) * 2)
        stacked = np.ones((len(self.triangle) + len(matrix), len(self.triangle)), order="F")
        stacked[: len(self.triangle)] = self.triangle
        shifted = stacked[len(self.triangle) :, int(self.intercept) :]
        np.subtract(matrix, self.origin, out=shifted)
        within = (shifted.T[:, 1:] != shifted.T[:, :-1]) & (subject[1:] == subject[:-1])
        self.varying = self.varying | within.any(axis=1)
        if shifted.size:
            self.triangle = np.asarray(np.linalg.qr(stacked, mode="r"))

    def describe(self, terms: Terms, rows: int) -> Terms:
        assert self.origin is not None
        assert self.triangle is not None
        center, spread = self.origin + 0.0, self.triangle
        if self.intercept:
            center, spread = center + spread[0, 1:] / spread[0, 0], spread[1:, 1:]
        spread = spread * np.where(np.diag(spread) < 0, -1, 1)[:, None] / np.sqrt(rows) + 0.0
        varying = tuple(np.atleast_1d(self.varying).tolist())
        return replace(terms, center=center, spread=spread, varying=varying)


@dataclass
class _Tally:
    """One outcome's usable rows."""

    counts: Integers
    rows: int = 0
    subjects: int = 0
    longest: int = 0
    mean: float = 0.0
    squares: float = 0.0
    low: float = np.inf
    high: float = -np.inf
    changes: bool = False
    """Whether its value differs between two rows of some subject."""
    moments: dict[str, _Moments] = field(default_factory=dict)
    """By formula. Outcomes that have had the same usable rows so far share the work."""

    def add(self, values: Floats, subject: Integers) -> None:
        lengths = np.bincount(subject)
        self.subjects += int(np.count_nonzero(lengths))
        self.longest = max(self.longest, int(lengths.max()))
        self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
        self.changes |= bool(((values[1:] != values[:-1]) & (subject[1:] == subject[:-1])).any())
        if self.counts.size:
            self.counts += np.bincount(values.astype(np.int64), minlength=self.counts.size)
        mean, total = float(values.mean()), self.rows + len(values)
        between = (mean - self.mean) ** 2 * self.rows * len(values) / total
        self.squares += float(((values - mean) ** 2).sum()) + between
        self.mean += (mean - self.mean) * (len(values) / total)
        self.rows = total


def outline(outcome: str, levels: tuple[str, ...], terms: Mapping[str, Terms]) -> OutcomeSummary:
    """A response with its names alone, for `measure` to fill in."""
    return OutcomeSummary(outcome, terms, levels, (), 0.0, 0.0, rows=0, subjects=0, longest=0)


def measure(
    outlines: Iterable[OutcomeSummary], samples: Iterable[Sample], time: str | None
) -> DataSummary:
    """The layout of these samples taken together, or InputError if it leaves a parameter free."""
    outlines = list(outlines)
    tallies = [_Tally(np.zeros(len(o.levels), dtype=np.int64)) for o in outlines]
    start = {t.formula: _Moments(t.intercept) for o in outlines for t in o.terms.values()}
    for tally, response in zip(tallies, outlines, strict=True):
        tally.moments = {terms.formula: start[terms.formula] for terms in response.terms.values()}
    subjects = 0
    for sample in samples:
        subjects += sample.subjects
        present = {f: ~np.isnan(m[:, :1]).any(axis=1) for f, m in sample.matrices.items()}
        done: dict[tuple[int, bytes], tuple[_Moments, _Moments]] = {}
        for tally, response in zip(tallies, outlines, strict=True):
            values = sample.responses[response.outcome]
            usable = np.logical_and.reduce(
                [~np.isnan(values), *(present[f] for f in tally.moments)]
            )
            if response.once:
                usable = sample.firsts(usable)
            if not usable.any():
                continue
            rows = slice(None) if usable.all() else usable
            tally.add(values[rows], sample.subject[rows])
            for formula, before in tally.moments.items():
                key = id(before), usable.tobytes()
                if key not in done:
                    done[key] = before, replace(before)
                    done[key][1].add(sample.matrices[formula][rows], sample.subject[rows])
                tally.moments[formula] = done[key][1]
    described: dict[tuple[int, bool], Terms] = {}
    responses = {
        response.outcome: _describe(response, tally, described)
        for response, tally in zip(outlines, tallies, strict=True)
    }
    return DataSummary(responses, subjects, time)


def measure_columns(
    template: Terms, pieces: Iterable[tuple[Floats, Integers]], where: str
) -> Terms:
    """Some columns alone, from (matrix, subject) pieces. `where` names their rows in messages."""
    moments, rows = _Moments(template.intercept), 0
    for matrix, subject in pieces:
        moments.add(matrix, subject)
        rows += len(matrix)
    terms = moments.describe(template, rows)
    _check_rank(terms, where)
    return terms


def _describe(
    outline: OutcomeSummary, tally: _Tally, known: dict[tuple[int, bool], Terms]
) -> OutcomeSummary:
    name = outline.outcome
    if not tally.rows:
        raise InputError(f'"{name}" has no usable rows.')
    if outline.event and tally.high < 0:
        raise InputError(f'"{name}" is censored for every subject, so there is no event to model.')
    if tally.low == tally.high:
        value = outline.levels[int(tally.low)] if outline.levels else label(tally.low)
        raise InputError(f'"{name}" is constant: it is {excerpt(value)} in every usable row.')
    if not tally.changes and tally.rows - tally.subjects >= FEWEST_REPEATS:
        raise InputError(
            f'"{name}" never changes within a subject, so it is no longitudinal outcome. If it was '
            "measured once, it can serve as a covariate. Gaussian, binary and ordinal outcomes of "
            "a mixed model may also have once = true."
        )
    if not tally.counts.all():
        level = excerpt(outline.levels[tally.counts.argmin()])
        raise InputError(f'The level {level} of "{name}" never occurs in a usable row.')
    terms = {}
    for role, template in outline.terms.items():
        moments = tally.moments[template.formula]
        key = id(moments), role in SUMS
        if key not in known:
            known[key] = moments.describe(template, tally.rows)
            if role in SUMS:
                known[key] = replace(known[key], spread=np.eye(len(template.names)))
            else:
                _check_rank(known[key], f'in the usable rows of "{name}"')
        terms[role] = known[key]
    counts, deviation = tuple(tally.counts.tolist()), float(np.sqrt(tally.squares / tally.rows))
    sizes = tally.rows, tally.subjects, tally.longest
    kind = outline.transitions, outline.once, outline.event
    return OutcomeSummary(name, terms, outline.levels, counts, tally.mean, deviation, *sizes, *kind)


def _check_rank(terms: Terms, where: str) -> None:
    """Name the first column that the ones before it reproduce, to within rounding."""
    spreads = np.sqrt((terms.spread**2).sum(axis=0))
    sizes = np.hypot(spreads, terms.center)
    for j, name in enumerate(terms.names):
        if not np.isfinite(sizes[j]):
            raise InputError(f"{name} is too large to compute with. Rescale its columns.")
        if spreads[j] <= _ROUNDING * sizes[j]:
            raise InputError(f"{name} is constant {where}, so its effect cannot be estimated.")
        if terms.spread[j, j] > 1e-3 * spreads[j]:
            continue
        weights = np.abs(np.linalg.solve(terms.spread[:j, :j], terms.spread[:j, j]))
        noise = _ROUNDING * (sizes[j] + weights @ sizes[:j])
        if terms.spread[j, j] <= _COLLINEAR * spreads[j] + noise:
            involved = np.flatnonzero(weights * spreads[:j] > 1e-5 * spreads[j])
            raise InputError(
                f"{name} is collinear with {listing([terms.names[k] for k in involved])} {where}, "
                "so their effects cannot be told apart."
            )
