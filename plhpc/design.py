"""The contract between data and models.

A model states what it needs as `Request`s. The data layer answers with one `DataSummary`, which
describes the whole data set, and one `Sample` of arrays for each partition.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Booleans: TypeAlias = NDArray[np.bool_]

PREVIOUS = "previous"
"""In the formula of a transition, the binary response at the visit before."""
SUMS = ("offset", "trials")
"""The roles whose terms are simply added up. They have no coefficients, so they may be constant."""


@dataclass(frozen=True)
class Request:
    """One outcome that a model reads, with its formulas."""

    outcome: str
    scale: Literal["ordinal", "binary", "count", "real"]
    formulas: Mapping[str, str]
    """Right-hand sides by role, such as "fixed" and "random"."""
    levels: tuple[str | float, ...] | None = None
    transitions: Mapping[str, str] = field(default_factory=dict)
    """Right-hand sides by role for the step into each visit after the first; they may use PREVIOUS.
    With any, every subject gets a row at each time at which the outcome was ever seen."""
    once: bool = False
    """Whether a subject has one value of it, and of its covariates, on any of its rows."""
    status: str | None = None
    """For the time to an event, the column that tells an event from censoring."""
    status_levels: tuple[str | float, ...] | None = None
    """Its values for censoring and for an event, if they are not 0 and 1."""

    @property
    def predicted_scale(self) -> str:
        """Binomial totals are counts, but what is predicted of them is a binary trial."""
        return "binary" if "trials" in self.formulas else self.scale

    def measured_once(self) -> "Request":
        """The same outcome with one value a subject, and so with no random effects."""
        formulas = {role: text for role, text in self.formulas.items() if role != "random"}
        return replace(self, formulas=formulas, once=True)


@dataclass(frozen=True)
class Terms:
    """The p columns of one formula, without the intercept, over one outcome's usable rows."""

    formula: str
    names: tuple[str, ...]
    groups: tuple[str, ...]
    """The formula term that each column came from."""
    intercept: bool
    center: Floats
    """(p,) column means, or zeros when the formula has no intercept."""
    spread: Floats
    """(p, p) upper triangle with a positive diagonal, such that the columns of
    `(X - center) @ inv(spread)` are orthogonal with mean square 1."""
    varying: tuple[bool, ...]
    """Whether each column varies within some subject."""


@dataclass(frozen=True)
class OutcomeSummary:
    """One outcome over its usable rows: those where it and all its covariates are present."""

    outcome: str
    terms: Mapping[str, Terms]
    """By role."""
    levels: tuple[str, ...]
    """Labels in order; empty for counts and real values."""
    counts: tuple[int, ...]
    """Rows at each level."""
    mean: float
    deviation: float
    rows: int
    subjects: int
    longest: int
    """The most rows of one subject."""
    transitions: Mapping[str, tuple[Terms, Terms]] = field(default_factory=dict)
    """By role, the columns after a response of 0 and of 1. They share their names and scale, and
    have no say in which rows are usable."""
    once: bool = False
    """Whether a subject has one value of it. Then only its first complete row is usable."""
    event: bool = False
    """Whether it is the time to an event, which is negated where it is censored."""

    @property
    def predictors(self) -> tuple[Terms, ...]:
        """Those that a prediction needs. That of binomial totals is for one trial."""
        return tuple(terms for role, terms in self.terms.items() if role != "trials")

    @property
    def all_terms(self) -> tuple[Terms, ...]:
        """Those of every matrix that a sample holds for this outcome."""
        return (*self.terms.values(), *(t for pair in self.transitions.values() for t in pair))


@dataclass(frozen=True)
class DataSummary:
    """What every partition shares. It is small, and does not depend on the order of rows."""

    responses: Mapping[str, OutcomeSummary]
    subjects: int
    time: str | None
    """The name of the time column, if the job gave one."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """What the model's own `check_data` of the rows found, as JSON values."""
    placeholders: bool = False
    """Whether the responses only stand in for those that are yet to be simulated."""


class LazyLabels(Sequence[str]):
    """The labels of a sample's subjects, which are read only if a message names one."""

    def __init__(self, read: Callable[[], Sequence[str]]) -> None:
        self._read = read

    @cached_property
    def _labels(self) -> Sequence[str]:
        return self._read()

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, position: Any) -> Any:
        return self._labels[position]


@dataclass(frozen=True)
class Sample:
    """The rows of some subjects, sorted by subject, then time, then content.

    NaN marks a missing value. A row counts for an outcome when that outcome and all of its
    matrices are present there.
    """

    subjects: int
    subject: Integers
    """(rows,) from 0 to `subjects` - 1."""
    time: Floats | None
    """(rows,)"""
    responses: Mapping[str, Floats]
    """(rows,) by outcome. Levels are coded 0, 1, ..."""
    matrices: Mapping[str, Floats]
    """(rows, p) by `Terms.formula`, in the data's own units."""

    @classmethod
    def joined(cls, samples: Sequence["Sample"]) -> "Sample":
        """The subjects of each in turn."""
        if len(samples) == 1:
            return samples[0]
        like, firsts = samples[0], np.cumsum([0, *(each.subjects for each in samples)])
        times = [each.time for each in samples if each.time is not None]
        return cls(
            int(firsts[-1]),
            np.concatenate([each.subject + firsts[m] for m, each in enumerate(samples)]),
            np.concatenate(times) if times else None,
            {n: np.concatenate([each.responses[n] for each in samples]) for n in like.responses},
            {f: np.concatenate([each.matrices[f] for each in samples]) for f in like.matrices},
        )

    def usable(self, response: OutcomeSummary) -> Booleans:
        """(rows,) which rows count for an outcome."""
        present = ~np.isnan(self.responses[response.outcome])
        for terms in response.terms.values():
            present &= self._complete(terms.formula)
        return self.firsts(present) if response.once else present

    def _complete(self, formula: str) -> Booleans:
        """(rows,) where a matrix has no gap. Many outcomes, checks and subfits ask for each."""
        if formula not in self._complete_rows:
            matrix = self.matrices[formula]
            sums = matrix @ np.ones(matrix.shape[1])  # far faster than sum(axis=1)
            self._complete_rows[formula] = ~np.isnan(sums)
        return self._complete_rows[formula]

    @cached_property
    def _complete_rows(self) -> dict[str, Booleans]:
        return {}

    def firsts(self, rows: Booleans) -> Booleans:
        """(rows,) each subject's first among these."""
        first = rows.copy()
        first[rows] = np.diff(self.subject[rows], prepend=-1) > 0
        return first

    def trials(self, response: OutcomeSummary) -> Floats:
        """(rows,) what an outcome's successes are out of, or 1 if it has no trials."""
        if terms := response.terms.get("trials"):
            return self.matrices[terms.formula].sum(axis=1)
        return np.ones(len(self.subject))

    def observed(self, response: OutcomeSummary) -> Floats:
        """(rows,) an outcome on the scale of its predictions: successes are a share of trials."""
        with np.errstate(invalid="ignore", divide="ignore"):  # a row with no trials is not usable
            return self.responses[response.outcome] / self.trials(response)

    def take(self, subjects: Integers) -> "Sample":
        """These subjects, renumbered in the order given. One named twice becomes two."""
        starts = np.searchsorted(self.subject, np.arange(self.subjects + 1))
        lengths = np.diff(starts)[subjects]
        shifts = starts[subjects] - (np.cumsum(lengths) - lengths)
        rows = np.arange(lengths.sum()) + np.repeat(shifts, lengths)
        return Sample(
            subjects=len(subjects),
            subject=np.repeat(np.arange(len(subjects)), lengths),
            time=None if self.time is None else self.time[rows],
            responses={name: values[rows] for name, values in self.responses.items()},
            matrices={name: values[rows] for name, values in self.matrices.items()},
        )
