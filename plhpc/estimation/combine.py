"""From blocks to one estimate: θ* = A'θ̂, with covariance A'J⁻¹KJ⁻ᵀA.

A is kept in two factors. A subfit's rows of it are its block's `jacobian`, transposed, times its
`weights`. The covariance is Σ hh' over the subjects' influences h, which needs no K.

Shapes: M partitions, P parameters, and R reported parameters of all components side by side.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.estimation.block import Block

BAND_BYTES = 200_000_000
"""Work on scores and influences goes in bands of columns that take about this much."""


@dataclass(frozen=True)
class Stack:
    """Where each component's reported parameters stand, side by side."""

    parameter: Integers
    """(R,) the position among the model's parameters of each."""
    starts: Integers
    """(components + 1,) where each component begins."""

    @classmethod
    def of(cls, components: Sequence[Sequence[int]]) -> "Stack":
        """From each component's parameters."""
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


@dataclass(frozen=True)
class Estimates:
    """All that averaging needs of some subfits. The arrays are (r,), (R,) or (M, R) alike."""

    values: Floats
    boundary: Booleans
    variances: Floats
    """Each subfit's own sandwich variances."""

    @classmethod
    def of(cls, block: Block) -> "Estimates":
        own = block.scores @ (block.jacobian @ block.inverse).T
        return cls(block.estimate, block.boundary, np.einsum("ij,ij->j", own, own))

    @classmethod
    def stacked(cls, subfits: Iterable["Estimates"], partitions: int) -> "Estimates":
        """(M, R) from every subfit, in order of partition and then component."""
        fields = zip(*((s.values, s.boundary, s.variances) for s in subfits), strict=True)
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

    def errors(self, variances: Floats) -> Floats:
        """(P,) standard errors, which are NaN on the boundary."""
        return np.where(self.boundary, np.nan, np.sqrt(variances))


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


def influence(
    stack: Stack, weights: Floats, block: Callable[[int], Block], subjects: int, wanted: Integers
) -> Floats:
    """(subjects, wanted) h = Σ A'J⁻¹s in one partition, for some distinct parameters.

    `weights` is that partition's (R,) row. `block` gives a component's block there. It is called
    only for those that estimate a wanted parameter, and one block is held at a time.
    """
    column = np.full(stack.parameter.max() + 1, -1)
    column[wanted] = np.arange(len(wanted))
    columns = column[stack.parameter]
    total = np.zeros((len(wanted), subjects))
    for component in np.unique(stack.component[columns >= 0]).tolist():
        span, fitted = stack.span(component), block(component)
        used = columns[span] >= 0
        transform = (weights[span, None] * fitted.jacobian)[used] @ fitted.inverse
        total[columns[span][used]] += transform @ fitted.scores.T
    return total.T


@dataclass(frozen=True)
class Spread:
    """What is kept of one partition's influences."""

    products: Floats
    """Its term of A'J⁻¹KJ⁻ᵀA: (P, P), or only the diagonal (P,)."""
    largest: Floats
    """(P,) the influence that is largest in size."""
    subject: Integers
    """(P,) whose that is."""


def spread(
    stack: Stack, weights: Floats, block: Callable[[int], Block], subjects: int, whole: bool
) -> Spread:
    """Sum over one partition's subjects. Unless the `whole` matrix is wanted, P may be any size."""

    def of_band(wanted: Integers) -> tuple[Floats, Floats, Integers]:
        values = influence(stack, weights, block, subjects, wanted)
        products = values.T @ values if whole else np.einsum("ij,ij->j", values, values)
        columns = np.arange(len(wanted))
        high, low = values.argmax(axis=0), values.argmin(axis=0)
        subject = np.where(values[high, columns] >= -values[low, columns], high, low)
        return products, values[subject, columns], subject

    every = np.arange(stack.parameter.max() + 1)
    bands = np.array_split(every, 1 if whole else _bands(subjects, len(every)))
    return Spread(*map(np.concatenate, zip(*map(of_band, bands), strict=True)))


def score_products(block: Callable[[int], Block], sizes: Sequence[int], subjects: int) -> Floats:
    """One partition's block of K = Σ ss', for components with `sizes` scores each."""
    starts = np.cumsum([0, *sizes])
    count = min(_bands(subjects, starts[-1]), len(sizes))
    bands = np.array_split(np.arange(len(sizes)), count)
    spans = [slice(starts[band[0]], starts[band[-1] + 1]) for band in bands]

    def scores(index: int) -> Floats:
        return np.hstack([block(component).scores for component in bands[index].tolist()])

    products = np.empty((starts[-1], starts[-1]))
    for i, rows in enumerate(spans):
        left = scores(i)
        for j, columns in enumerate(spans[: i + 1]):
            products[rows, columns] = left.T @ (left if i == j else scores(j))
            products[columns, rows] = products[rows, columns].T
    return products


def model_covariance(stack: Stack, weights: Floats, block: Block) -> Floats:
    """(P, P) one partition's term of A'J⁻¹A, for a model whose only component is `block`."""
    transform = np.zeros_like(block.jacobian)
    transform[stack.parameter] = weights[:, None] * block.jacobian
    term = transform @ block.inverse @ transform.T
    return (term + term.T) / 2


def _bands(subjects: int, columns: int) -> int:
    return min(columns, 1 + 8 * subjects * columns // BAND_BYTES)


def _ratio(top: Floats | Booleans, bottom: Floats, otherwise: float) -> Floats:
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)
