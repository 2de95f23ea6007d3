"""The covariates of one outcome's rows, and the population over which its means are averaged."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import TypeAlias

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.formulas.decoding import covariate_in, factors_in
from plhpc.data.formulas.encoding import Encoder
from plhpc.data.formulas.expression import Node
from plhpc.data.matrices.new_data import read_columns, read_encoders
from plhpc.data.shaping.derived import Derivation
from plhpc.design import Floats, Integers, Sample
from plhpc.errors import InputError
from plhpc.estimation.estimands import Weighting
from plhpc.store.record import Record
from plhpc.store.spec import FitSpec

_MOST_COMBINATIONS = 100_000

Variable: TypeAlias = str | tuple[str, str]
"""A covariate's name; or a formula and one of its factors that has no inverse, as `I(age > 60)`."""


@dataclass(frozen=True)
class Population:
    """n patterns of covariates."""

    values: Mapping[Variable, Floats]
    """(k, n), where k is 1 for a covariate."""
    shares: Floats
    """(n,) summing to 1."""

    def take(self, rows: Integers | slice) -> "Population":
        return Population({v: x[:, rows] for v, x in self.values.items()}, self.shares[rows])

    def thinned(self, most: int) -> "Population":
        """Draw a systematic sample, if there are more patterns than `most`."""
        if len(self.shares) <= most:
            return self
        rows = np.searchsorted(self.shares.cumsum(), (np.arange(most) + 0.5) / most)
        return Population(self.take(rows).values, np.full(most, 1 / most))


@dataclass(frozen=True)
class Covariates:
    """What the run's design matrices show of the n rows that count for an outcome."""

    encoders: Mapping[str, Encoder]
    """By formula."""
    columns: Mapping[str, DataColumn]
    derivation: Derivation
    values: Mapping[Variable, Floats]
    """(k, n)"""
    visits: Floats
    """(n,) how many rows each row's subject has."""

    @classmethod
    def of(cls, record: Record, outcome: str) -> "Covariates":
        spec = record.spec
        component = next(i for i, each in enumerate(spec.components) if outcome in each.outcomes)
        samples = (record.blocks.sample(m, component) for m in range(len(spec.partitions)))
        return cls.read(spec, outcome, samples)

    @classmethod
    def read(cls, spec: FitSpec, outcome: str, samples: Iterable[Sample]) -> "Covariates":
        response = spec.layout.responses[outcome]
        encoders = read_encoders(spec.recipe, (t.formula for t in response.predictors))
        matrices: dict[str, list[Floats]] = {formula: [] for formula in encoders}
        times, visits = [], []
        for sample in samples:
            usable = sample.usable(response)
            for formula, parts in matrices.items():
                parts.append(sample.matrices[formula][usable])
            times += [] if sample.time is None else [sample.time[usable]]
            visits.append(np.bincount(sample.subject[usable])[sample.subject[usable]])
        known = {spec.layout.time: np.concatenate(times)} if spec.layout.time else {}
        values = _decode(encoders, {f: np.vstack(m) for f, m in matrices.items()}, known)
        derivation = Derivation.of(spec.recipe.get("derive", {}))
        return cls(encoders, read_columns(spec.recipe), derivation, values, np.concatenate(visits))

    @cached_property
    def factors(self) -> list[tuple[Encoder, Node]]:
        return [(each, node) for each in self.encoders.values() for node in each.formula.factors]

    def levels(self, name: str) -> list[float] | None:
        """Give the levels of a column that some formula takes as categorical, reference first."""
        for encoder, node in self.factors:
            inner = node.arguments[0] if node.arguments else node
            if node.label in encoder.levels and inner.operation == "column" and inner.value == name:
                return encoder.levels[node.label]
        return None

    def following(self, fixed: Collection[str]) -> list[str]:
        """List these columns, and the derived ones that change with them."""
        changed = list(fixed)
        for name, node in self.derivation.definitions.items():
            if name not in changed and not set(node.columns).isdisjoint(changed):
                changed.append(name)
        return changed

    def uses(self, name: str) -> bool:
        """Whether setting this column can change the outcome's means."""
        read = {column for _, node in self.factors for column in node.columns}
        return not read.isdisjoint(self.following([name]))

    def population(self, fixed: Collection[str], weights: Weighting) -> Population:
        """Give the distribution of all that is left to average over when these columns are set."""
        values = {variable: self.values[variable] for variable in self._free(fixed)}
        if not values:
            return Population({}, np.ones(1))
        if weights == "equal":
            return self._balanced(list(values))
        patterns, which = np.unique(np.vstack([*values.values()]), axis=1, return_inverse=True)
        counts = np.bincount(which.ravel(), 1 / self.visits if weights == "subjects" else None)
        parts = np.split(patterns, np.cumsum([len(x) for x in values.values()])[:-1])
        return Population(dict(zip(values, parts, strict=True)), counts / counts.sum())

    def typical(self, variable: Variable) -> Floats:
        """Give the (k, n) levels of a factor or of a two-valued number, or else the mean."""
        distinct = np.unique(self.values[variable], axis=1)
        if isinstance(variable, str):
            discrete = self.columns[variable].kind == "text" or self.levels(variable) is not None
        else:
            discrete = variable[1] in self.encoders[variable[0]].levels
        if discrete or distinct.shape[1] == 2:
            return distinct
        return self.values[variable].mean(axis=1, keepdims=True)

    def sample(self, cells: Mapping[str, Floats], population: Population) -> Sample:
        """Build a row for each pattern within each cell, whose (cells,) values are by column."""
        count, size = len(next(iter(cells.values()), [0])), len(population.shares)
        tiled = {variable: np.tile(x, count) for variable, x in population.values.items()}
        given = {name: x[0] for name, x in tiled.items() if isinstance(name, str)}
        given |= {name: values.repeat(size) for name, values in cells.items()}
        rows = self.derivation.extend(rows_of(given, count * size), self.columns, strict=False)
        matrices = {}
        for formula, encoder in self.encoders.items():
            factors = {
                node.label: tiled[formula, node.label]
                if (formula, node.label) in tiled
                else encoder.factor(node, rows, lenient=True)
                for node in encoder.formula.factors
            }
            for label, values in factors.items():
                if not np.isfinite(values).all():
                    raise InputError(f"{label} has no value at some of the settings. Change at.")
            matrices[formula] = encoder.products(factors, len(rows))
        return Sample(len(rows), rows.subject, time=None, responses={}, matrices=matrices)

    def _free(self, fixed: Collection[str]) -> list[Variable]:
        changed, free = self.following(fixed), list[Variable]()

        def inputs(name: str) -> list[str]:
            if name not in changed:
                return [name]
            derived_from = () if name in fixed else self.derivation.definitions[name].columns
            return [each for column in derived_from for each in inputs(column)]

        for encoder, node in self.factors:
            whole = encoder.formula.text, node.label
            if whole in self.values and set(node.columns).isdisjoint(changed):
                free.append(whole)
                continue
            for name in (each for column in node.columns for each in inputs(column)):
                if name not in self.values:
                    place = "an interaction" if node.operation == "column" else node.label
                    raise InputError(
                        f'The means cannot be averaged over "{name}", as the run keeps it only '
                        f"within {place}. Name it in by, or give its values in at."
                    )
                free.append(name)
        return free

    def _balanced(self, variables: list[Variable]) -> Population:
        typical = [self.typical(variable) for variable in variables]
        if (count := prod(x.shape[1] for x in typical)) > _MOST_COMBINATIONS:
            raise InputError(
                f'weights = "equal" would average over {count:,} combinations of levels, and the '
                f'limit is {_MOST_COMBINATIONS:,}. Use "observed", or set some factors with at.'
            )
        chosen = np.array(list(product(*(range(x.shape[1]) for x in typical)))).T
        values = {v: x[:, rows] for v, x, rows in zip(variables, typical, chosen, strict=True)}
        return Population(values, np.full(count, 1 / count))


def rows_of(values: Mapping[str, Floats], count: int) -> Rows:
    """Wrap made-up values, with a subject of its own for each row."""
    return Rows("at", np.arange(count), np.arange(count), values)


def _decode(
    encoders: Mapping[str, Encoder], matrices: Mapping[str, Floats], known: Mapping[str, Floats]
) -> dict[Variable, Floats]:
    """Recover each covariate that can be, and keep whole the factors that those do not give."""
    shown = [
        (encoder, node, factors[node.label])
        for formula, encoder in encoders.items()
        for factors in [factors_in(encoder, matrices[formula])]
        for node in encoder.formula.factors
        if node.label in factors
    ]
    columns = dict(known)
    for encoder, node, factor in sorted(shown, key=lambda each: len(list(each[1].walk()))):
        name = node.columns[0]
        if name not in columns and (found := covariate_in(encoder, node, factor)) is not None:
            columns[name] = found
    values: dict[Variable, Floats] = {name: x[None] for name, x in columns.items()}
    for encoder, node, factor in shown:
        if not columns.keys() >= set(node.columns):
            values[encoder.formula.text, node.label] = factor
    return values
