"""Who is studied and when: subjects, visit times, covariates, and the responses that go missing."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool, StrictFloat, model_validator

from plhpc.design import Booleans, Floats, Integers
from plhpc.options import Whole
from plhpc.sweeps.covariates import Covariate
from plhpc.validation import Settings

SUBJECT = "id"
MOST_ROWS, MOST_VISITS = 100_000_000, 10_000

Columns: TypeAlias = dict[str, NDArray[Any]]
"""A long table: (subjects × visits,) by name, in order of subject and then time."""
Streams: TypeAlias = Callable[[str], np.random.Generator]
"""An independent random stream for each name."""
Rate = Annotated[StrictFloat, Field(ge=0, lt=1)]


class DropoutMechanism(Settings):
    """logit P(leave before a visit) = logit(rate) + Σ effect × the column at the last visit."""

    rate: Rate
    effects: dict[str, StrictFloat] = Field(default_factory=dict)

    def absent(self, columns: Mapping[str, Floats], uniform: Floats) -> Booleans:
        """(subjects, visits) the visits missed, given (subjects, visits - 1) uniform draws."""
        subjects, gaps = uniform.shape
        logit = np.full(
            uniform.shape, math.log(self.rate / (1 - self.rate)) if self.rate else -np.inf
        )
        for name, effect in sorted(self.effects.items()):
            logit += effect * columns[name].reshape(subjects, gaps + 1)[:, :-1]
        leaves = uniform < np.exp(-np.logaddexp(0, -logit))
        return np.pad(np.logical_or.accumulate(leaves, axis=1), ((0, 0), (1, 0)))


class Clusters(Settings):
    """Groups of subjects, such as practices. They share the covariates drawn `per = "cluster"`."""

    count: Annotated[Whole, Field(ge=2)]
    name: Annotated[str, Field(min_length=1)] = "cluster"
    cv: Annotated[StrictFloat, Field(ge=0, le=10)] = 0.0
    """The coefficient of variation of their sizes, which are gamma distributed."""

    def draw(self, subjects: int, rng: np.random.Generator) -> Integers:
        """Draw the (subjects,) cluster of each, in order. Every cluster has a subject."""
        sizes = rng.gamma(self.cv**-2, size=self.count) if self.cv else np.ones(self.count)
        ends = np.rint(np.cumsum(sizes) / sizes.sum() * (subjects - self.count)).astype(np.int64)
        return np.repeat(np.arange(self.count), 1 + np.diff(ends, prepend=0))


class Population(Settings):
    """A sweep's `[population]` table."""

    subjects: Annotated[Whole, Field(ge=2)]
    occasions: Annotated[Whole, Field(ge=1)] | None = None
    span: tuple[StrictFloat, ...] | None = None
    """The first and last time, by default 0 and `occasions` - 1."""
    irregular: StrictBool = False
    """Whether each subject's later visits fall at random in the span."""
    times: Annotated[tuple[StrictFloat, ...], Field(min_length=1)] | None = None
    time: Annotated[str, Field(min_length=1)] = "time"
    clusters: Clusters | None = None
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    dropout: DropoutMechanism | None = None
    missing: Rate = 0.0
    fewest: Annotated[Whole, Field(ge=1)] | None = None
    """If given, each series ends after a number of visits drawn evenly from here up."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.occasions is None) == (self.times is None):
            raise ValueError("give either occasions, the number of visits, or a list of times.")
        if self.times and (self.span or self.irregular):
            raise ValueError("span and irregular go with occasions, not with a list of times.")
        if self.times and (np.diff(self.times) <= 0).any():
            raise ValueError("times must increase.")
        if self.span is not None and (len(self.span) != 2 or self.span[0] >= self.span[1]):
            raise ValueError("span should be the first time and a later last one, as in [0, 1].")
        if (self.fewest or 1) > self.visits:
            raise ValueError(f"fewest is {self.fewest:,}, but there are {self.visits:,} visits.")
        if self.visits > MOST_VISITS:
            raise ValueError(f"there are {self.visits:,} visits. The limit is {MOST_VISITS:,}.")
        if self.rows > MOST_ROWS:
            raise ValueError(
                f"a data set would have {self.rows:,} rows. The limit is {MOST_ROWS:,}."
            )
        if len(set(self.columns)) < len(self.columns):
            raise ValueError(
                f'"{SUBJECT}", the time, the clusters and each covariate need different names.'
            )
        if self.clusters and self.clusters.count > self.subjects:
            raise ValueError(
                f"{self.subjects:,} subjects cannot fill {self.clusters.count:,} clusters."
            )
        for name, covariate in self.covariates.items():
            if covariate.per == "cluster" and not self.clusters:
                raise ValueError(
                    f'"{name}" is drawn for each cluster, so say how many there are, as in '
                    "clusters = { count = 20 }."
                )
        return self

    @property
    def visits(self) -> int:
        return self.occasions or len(self.times or ())

    @property
    def rows(self) -> int:
        return self.subjects * self.visits

    @property
    def columns(self) -> tuple[str, ...]:
        clusters = [self.clusters.name] if self.clusters else []
        return (SUBJECT, self.time, *clusters, *self.covariates)

    def draw(self, streams: Streams) -> Columns:
        """The table before any outcome."""
        columns: Columns = {
            SUBJECT: np.repeat(np.arange(1, self.subjects + 1), self.visits),
            self.time: self._draw_times(streams("times")).ravel(),
        }
        unit_of_row = {"subject": columns[SUBJECT] - 1, "visit": np.arange(self.rows)}
        if self.clusters:
            cluster = self.clusters.draw(self.subjects, streams("clusters"))
            unit_of_row["cluster"] = np.repeat(cluster, self.visits)
            columns[self.clusters.name] = unit_of_row["cluster"] + 1
        for name, covariate in self.covariates.items():
            unit = unit_of_row[covariate.per]
            columns[name] = covariate.draw(int(unit[-1]) + 1, streams(f"covariate {name}"))[unit]
        return columns

    def blanks(
        self, columns: Columns, outcomes: Mapping[str, Floats], streams: Streams
    ) -> dict[str, Booleans]:
        """(rows,) by outcome: where dropout or chance hides its complete values."""
        absent = np.zeros(self.rows, dtype=bool)
        if self.dropout:
            uniform = streams("dropout").random((self.subjects, self.visits - 1))
            absent = self.dropout.absent({**columns, **outcomes}, uniform).ravel()
        if self.fewest:
            lengths = streams("lengths").integers(self.fewest, self.visits + 1, (self.subjects, 1))
            absent |= (np.arange(self.visits) >= lengths).ravel()
        if not self.missing:
            return dict.fromkeys(outcomes, absent)
        return {
            name: absent | (streams(f"missing {name}").random(self.rows) < self.missing)
            for name in outcomes
        }

    def _draw_times(self, rng: np.random.Generator) -> Floats:
        """(subjects, visits)"""
        first, last = self.span or (0.0, self.visits - 1.0)
        planned = self.times or np.linspace(first, last, self.visits)
        times = np.tile(planned, (self.subjects, 1))
        if self.irregular:
            times[:, 1:] = np.sort(rng.uniform(first, last, times[:, 1:].shape), axis=1)
        return times
