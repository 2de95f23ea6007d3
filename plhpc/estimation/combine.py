"""From blocks to one estimate: θ* = A'θ̂.

A is kept in two factors. A subfit's rows of it are its block's `jacobian`, transposed, times its
`weights`.

Shapes: M partitions, P parameters, and R reported parameters of all components side by side.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.estimation.block import Block


@dataclass(frozen=True)
class Stack:
    """Where each component's reported parameters stand, side by side."""

    parameter: Integers
    """(R,) the position among the model's parameters of each."""
    starts: Integers
    """(components + 1,) where each component begins."""

    @classmethod
    def of(cls, components: Sequence[Sequence[int]]) -> "Stack":
        """Stack the components, given each one's parameters."""
        return cls(np.concatenate(components), np.cumsum([0, *map(len, components)]))

    @cached_property
    def component(self) -> Integers:
        """(R,) the component of each."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def span(self, component: int) -> slice:
        return slice(self.starts[component], self.starts[component + 1])

    def total(self, values: Floats | Booleans) -> Floats:
        """(P,) each parameter's sum of (M, R) values."""
        return np.bincount(self.parameter, weights=values.sum(axis=0)).astype(float, copy=False)


def model_variances(jacobian: Floats, inverse: Floats) -> Floats:
    """Find the (r,) variances that a block's (k, k) J⁻¹ gives, by its (r, k) delta method."""
    return np.einsum("ij,ij->i", jacobian @ inverse, jacobian)


@dataclass(frozen=True)
class Estimates:
    """All that averaging needs of some subfits. The arrays are (r,), (R,) or (M, R) alike."""

    values: Floats
    boundary: Booleans
    variances: Floats
    """Each subfit's own sandwich variances."""
    model_variances: Floats
    """Those that its J⁻¹ gives."""

    @classmethod
    def of(cls, block: Block) -> "Estimates":
        own = block.scores @ (block.jacobian @ block.inverse).T
        modelled = model_variances(block.jacobian, block.inverse)
        return cls(block.estimate, block.boundary, np.einsum("ij,ij->j", own, own), modelled)

    @classmethod
    def stacked(cls, subfits: Iterable["Estimates"], partitions: int) -> "Estimates":
        """(M, R) from every subfit, in order of partition and then component."""
        fields = zip(*(vars(subfit).values() for subfit in subfits), strict=True)
        return cls(*(np.concatenate(field).reshape(partitions, -1) for field in fields))


@dataclass(frozen=True)
class Average:
    """The combined estimate, and how each subfit entered it."""

    stack: Stack
    subfits: Estimates
    weights: Floats
    """(M, R) adding to 1 for each parameter that is defined somewhere."""

    @cached_property
    def estimates(self) -> Floats:
        """(P,) NaN where no subfit defines the parameter."""
        # Dividing by the weights' own sum keeps a correlation that is 1 throughout at exactly 1.
        weighted = self.stack.total(self.weights * np.nan_to_num(self.subfits.values))
        return _ratio(weighted, self.stack.total(self.weights), np.nan)

    @cached_property
    def counts(self) -> Integers:
        """(P,) how many subfits estimate each parameter."""
        return np.bincount(self.stack.parameter) * len(self.weights)

    @cached_property
    def undefined(self) -> Integers:
        """(P,) in how many of those it is undefined, and left out of the average."""
        return self.stack.total(np.isnan(self.subfits.values)).astype(np.int64)

    @cached_property
    def on_boundary(self) -> Integers:
        """(P,) in how many of those it is defined and on the boundary."""
        held = self.subfits.boundary & ~np.isnan(self.subfits.values)
        return self.stack.total(held).astype(np.int64)

    @cached_property
    def boundary(self) -> Booleans:
        """(P,) on the boundary or undefined in every subfit, and so without a standard error."""
        return self.on_boundary + self.undefined == self.counts


def average(stack: Stack, subfits: Estimates, subjects: Sequence[int], weighted: bool) -> Average:
    """Average equally over components and by share of `subjects`, or by inverse variance.

    An estimate on the boundary has no variance, and leaving it out would push the mean away from
    the boundary. So a parameter that has one keeps the plain weights.
    """
    defined = ~np.isnan(subfits.values)
    weights = np.asarray(subjects, dtype=float)[:, None] * defined
    if weighted:
        precise = defined & ~subfits.boundary & (subfits.variances > 0)
        plain = stack.total(defined & ~precise) > 0
        precision = _ratio(precise, np.where(precise, subfits.variances, 0.0), 0.0)
        weights = np.where(plain[stack.parameter], weights, precision)
    return Average(stack, subfits, _ratio(weights, stack.total(weights)[stack.parameter], 0.0))


def averaging_entries(
    stack: Stack, weights: Floats, block: Callable[[int], Block], first_row: int
) -> tuple[Integers, Integers, Floats]:
    """The rows, columns and values of one partition's entries of A, given its (R,) weights."""
    rows, columns, values = [], [], []
    for component in range(len(stack.starts) - 1):
        span = stack.span(component)
        part = block(component).jacobian.T * weights[span]
        row, column = np.nonzero(part)
        rows.append(first_row + row)
        columns.append(stack.parameter[span][column])
        values.append(part[row, column])
        first_row += len(part)
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(values)


def _ratio(top: Floats | Booleans, bottom: Floats, otherwise: float) -> Floats:
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)
