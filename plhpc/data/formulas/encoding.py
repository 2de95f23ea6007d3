"""A formula with what it learned from all the data, which builds its matrix for any rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product
from math import prod

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.formulas.expression import CATEGORICAL, FUNCTIONS, OPERATORS, Node
from plhpc.data.formulas.parsing import Formula
from plhpc.data.formulas.transforms import TRANSFORMS
from plhpc.data.limits import MOST_DESIGN_COLUMNS
from plhpc.data.text import excerpt, label, listing
from plhpc.design import Floats
from plhpc.errors import InputError


@dataclass(frozen=True)
class Encoder:
    formula: Formula
    columns: Mapping[str, DataColumn]
    states: dict[str, list[float]] = field(default_factory=dict)
    """By a transform's label, what it learned."""
    levels: dict[str, list[float]] = field(default_factory=dict)
    """By a categorical factor's label, its values, the reference first."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _, _ in self.plan)

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(group for _, group, _ in self.plan)

    def matrix(self, rows: Rows, lenient: bool = False) -> Floats:
        """(rows, p), NaN in every row that lacks a column of the formula.

        An unseen level or an impossible value is an error, or if `lenient` gives NaN as well.
        """
        complete = rows.present(self.formula.columns)
        known = rows.select(complete, self.formula.columns)
        factors = {node.label: self.factor(node, known, lenient) for node in self.formula.factors}
        built = self.products(factors, len(known))
        if lenient:
            built[~np.isfinite(built).all(axis=1)] = np.nan
        if len(known) == len(rows):
            return built
        matrix = np.full((len(rows), len(self.plan)), np.nan)
        matrix[complete] = built
        return matrix

    def products(self, factors: Mapping[str, Floats], rows: int) -> Floats:
        """(rows, p) the matrix, from the (k, rows) values of each factor by its label."""
        built = np.empty((rows, len(self.plan)))
        with np.errstate(all="ignore"):
            for j, (_, _, parts) in enumerate(self.plan):
                built[:, j] = reduce(np.multiply, (factors[name][k] for name, k in parts))
        return built

    def level_labels(self, node: Node) -> list[str]:
        return [self._show(node, value) for value in self.levels[node.label]]

    def evaluate(self, node: Node, rows: Rows, lenient: bool = False) -> Floats:
        """(rows,) a node's values, or (rows, k) for a basis."""
        if node.operation == "column":
            return rows.values[node.value]
        if node.operation == "number":
            return np.full(len(rows), node.value)
        first = self.evaluate(node.arguments[0], rows, lenient)
        if node.operation in CATEGORICAL:
            return first
        if node.compares_text:
            others = [np.full(len(rows), self.locate(node, node.arguments[1].value))]
        else:
            others = [self.evaluate(other, rows, lenient) for other in node.arguments[1:]]
        with np.errstate(all="ignore"):
            if node.operation in TRANSFORMS:
                result = TRANSFORMS[node.operation].apply(first, self.states[node.label])
            else:
                function = FUNCTIONS.get(node.operation) or OPERATORS[node.operation]
                result = function(first, *others).astype(np.float64)
                result[np.isnan(sum(others, first * 0))] = np.nan  # a comparison would hide it
        impossible = ~np.isfinite(result if result.ndim == 1 else result.sum(axis=1))
        if impossible.any() and not lenient:
            at = rows.first(impossible)
            given = [f'"{c}" is {self.columns[c].show(rows.values[c][at])}' for c in node.columns]
            raise InputError(
                f"{rows.place(at)}: {node.label} has no finite value"
                f"{' where ' if given else ''}{' and '.join(given)}. Change the formula, or "
                "correct the row."
            )
        result[impossible] = np.nan
        return result

    def locate(self, node: Node, level: str | float) -> float:
        """The value that stands for a level named in the formula."""
        column = self._column(node) or DataColumn(node.label)
        value = column.locate(level)
        if np.isnan(value):
            held = f" It has {listing(column.labels)}." if column.labels else ""
            raise InputError(f"{node.label}: the level {excerpt(label(level))} never occurs.{held}")
        return value

    def _column(self, node: Node) -> DataColumn | None:
        inner = node.arguments[0] if node.arguments else node
        return self.columns[inner.value] if inner.operation == "column" else None

    def _show(self, node: Node, value: float) -> str:
        column = self._column(node)
        return column.show(value) if column else label(value)

    def factor(self, node: Node, rows: Rows, lenient: bool = False) -> Floats:
        """(k, rows): a number, a basis, or an indicator of each level."""
        values = self.evaluate(node, rows, lenient)
        if node.label not in self.levels:
            return np.atleast_2d(values.T)
        indicators = np.equal.outer(self.levels[node.label], values)
        unseen = ~np.isin(values, self.levels[node.label])
        if unseen.any() and not lenient:
            at = rows.first(unseen)
            raise InputError(
                f"{rows.place(at)}: {node.label} is {excerpt(self._show(node, values[at]))}, but "
                f"its levels are {listing(self.level_labels(node))}."
            )
        return np.where(unseen, np.nan, indicators)

    def _parts(self, node: Node, contrast: bool) -> list[tuple[str, int]]:
        """The name and position of each column that a factor brings to a term."""
        if node.label in self.levels:
            mark = "T." if contrast else ""
            levels = enumerate(self.level_labels(node))
            return [(f"{node.label}[{mark}{level}]", k) for k, level in levels][contrast:]
        if node.operation in TRANSFORMS and TRANSFORMS[node.operation].is_basis:
            width = TRANSFORMS[node.operation].apply(np.zeros(1), self.states[node.label]).size
            return [(f"{node.label}[{k + 1}]", k) for k in range(width)]
        return [(node.label, 0)]

    @cached_property
    def plan(self) -> list[tuple[str, str, list[tuple[str, int]]]]:
        """List each column's name, its term, and the factors' columns whose product it is."""
        plan: list[tuple[str, str, list[tuple[str, int]]]] = []
        earlier: list[set[str]] = [set()] if self.formula.intercept else []
        for term in self.formula.terms:
            labels = [node.label for node in term]
            # A factor loses its reference level when the term without it is already spanned.
            spanned = [e for e in earlier if e - set(self.levels) == set(labels) - set(self.levels)]
            parts = [
                self._parts(node, any(set(labels) - {node.label} <= e for e in spanned))
                for node in term
            ]
            if len(plan) + prod(map(len, parts)) > MOST_DESIGN_COLUMNS:
                raise InputError(
                    f"The formula {excerpt(self.formula.text)} gives more than "
                    f"{MOST_DESIGN_COLUMNS:,} columns, which is the limit."
                )
            for backwards in product(*reversed(parts)):  # the first factor varies fastest
                names, positions = zip(*reversed(backwards), strict=True)
                factors = list(zip(labels, positions, strict=True))
                plan.append((":".join(names), ":".join(labels), factors))
            earlier.append(set(labels))
        return plan


def learn(
    formula: Formula, columns: Mapping[str, DataColumn], used: Callable[[], Iterable[Rows]]
) -> Encoder:
    """Fix a formula's transforms and levels on the rows that `used` yields, piece by piece."""
    encoder = Encoder(formula, columns)

    def values(node: Node) -> Iterator[Floats]:
        return (encoder.evaluate(node, rows) for rows in used())

    for node in (node for factor in formula.factors for node in factor.walk()):
        if node.operation in TRANSFORMS and node.label not in encoder.states:
            ordered = np.sort(np.concatenate(list(values(node.arguments[0]))))
            try:
                encoder.states[node.label] = TRANSFORMS[node.operation].learn(ordered, node.options)
            except ValueError as error:
                raise InputError(f"{node.label} cannot be formed: {error}.") from None
    for node in formula.factors:
        is_text = node.operation == "column" and columns[node.value].kind == "text"
        if is_text or node.operation in CATEGORICAL:
            few = [np.unique(piece)[: MOST_DESIGN_COLUMNS + 2] for piece in values(node)]
            encoder.levels[node.label] = _order(encoder, node, np.unique(np.concatenate(few)))
    if len({"Intercept", *encoder.names}) <= len(encoder.names):
        raise InputError(
            f"The formula {excerpt(formula.text)} gives two columns the same name, or calls one "
            '"Intercept". Rename the column in the data.'
        )
    return encoder


def _order(encoder: Encoder, node: Node, seen: Floats) -> list[float]:
    levels: list[float] = seen.tolist()
    named = [*node.options.get("levels", ()), *[v for k, v in node.options.items() if k == "ref"]]
    for level in named:
        if encoder.locate(node, level) not in levels:
            raise InputError(f"{node.label}: the level {excerpt(label(level))} never occurs.")
    if "levels" in node.options:
        levels = list(dict.fromkeys(encoder.locate(node, v) for v in node.options["levels"]))
    if "ref" in node.options:
        levels = list(dict.fromkeys([encoder.locate(node, node.options["ref"]), *levels]))
    if len(levels) < 2:
        raise InputError(f"{node.label} has only one level in the rows used. Remove the term.")
    return levels
