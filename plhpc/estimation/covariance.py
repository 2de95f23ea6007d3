"""Every covariance of the combined estimate, for fits, resamples and sweeps alike.

| Kind | Formula |
|---|---|
| Sandwich | A'J⁻¹KJ⁻ᵀA, which is Σ hh' over the subjects' influences h, and so needs no K |
| Sandwich by cluster | The same, once the influences are summed within each cluster |
| Model-based | A'J⁻¹A |
| Jackknife, bootstrap | The products of the resamples' scaled deviations |

Shapes: P parameters, F of them whose joint covariance is formed, and R reported parameters of all
components side by side.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Stack

BAND_BYTES = 200_000_000
"""Work on scores and influences goes in bands that take about this much."""


@dataclass(frozen=True)
class Covariance:
    """A covariance, or a term of one. Where P is large, most of it is never formed."""

    variances: Floats
    """(P,)"""
    joint: Integers
    """(F,) ascending positions of the parameters in `matrix`."""
    matrix: Floats
    """(F, F)"""

    @classmethod
    def from_root(cls, root: Floats, joint: Integers) -> "Covariance":
        """Form `root.T @ root` from (n, P) influences, or deviations of resamples."""
        chosen = root if len(joint) == root.shape[1] else root[:, joint]
        return cls(np.einsum("ij,ij->j", root, root), joint, chosen.T @ chosen)

    def __add__(self, other: "Covariance") -> "Covariance":
        return Covariance(self.variances + other.variances, self.joint, self.matrix + other.matrix)

    def scaled(self, factors: Floats) -> "Covariance":
        """The covariance of the estimates times these (P,) factors."""
        if (factors == 1).all():
            return self
        inner = factors[self.joint]
        matrix = self.matrix * np.outer(inner, inner)
        return Covariance(self.variances * factors**2, self.joint, matrix)

    def without(self, boundary: Booleans) -> "Covariance":
        """Put NaN for the (P,) parameters on the boundary, which have no variance."""
        return self.scaled(np.where(boundary, np.nan, 1.0))

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(self.variances)

    def holds(self, positions: Integers) -> bool:
        """Whether the joint covariance of these parameters was formed."""
        return bool(np.isin(positions, self.joint).all())

    def between(self, positions: Integers) -> Floats:
        """The covariance of some parameters that it `holds`, in the order given."""
        inner = np.searchsorted(self.joint, positions)
        return self.matrix[np.ix_(inner, inner)]


@dataclass(frozen=True)
class Contribution:
    """What one partition, or one band of its subjects, contributes to the estimate."""

    stack: Stack
    weights: Floats
    """(R,) the partition's."""
    block: Callable[[int], Block]
    """Gives a component's block, with the scores of these subjects."""
    subjects: int

    def influence(self, wanted: Integers | None = None) -> Floats:
        """(subjects, wanted) h = Σ A'J⁻¹s, for some distinct parameters or else for all.

        Only the blocks that estimate a wanted parameter are read, in order and one at a time.
        """
        stack, every = self.stack, np.arange(self.stack.parameter.max() + 1)
        wanted = every if wanted is None else wanted
        column = np.full(len(every), -1)
        column[wanted] = np.arange(len(wanted))
        columns = column[stack.parameter]
        total = np.zeros((len(wanted), self.subjects))
        for component in np.flatnonzero(np.bincount(stack.component[columns >= 0])).tolist():
            span, fitted = stack.span(component), self.block(component)
            used = columns[span] >= 0
            transform = (self.weights[span, None] * fitted.jacobian)[used] @ fitted.inverse
            total[columns[span][used]] += transform @ fitted.scores.T
        return total.T

    def model_based(self, joint: Integers) -> Covariance:
        """A partition's term of A'J⁻¹A, for a model with only one component."""
        block = self.block(0)
        transform = np.zeros_like(block.jacobian)
        transform[self.stack.parameter] = self.weights[:, None] * block.jacobian
        term = transform @ block.inverse @ transform.T
        term = (term + term.T) / 2
        return Covariance(term.diagonal().copy(), joint, term[np.ix_(joint, joint)])


@dataclass(frozen=True)
class InfluenceSummary:
    """What is kept of some subjects' influences."""

    sandwich: Covariance
    """Their term of it."""
    largest: Floats
    """(P,) the influence that is largest in size."""
    subject: Integers
    """(P,) whose that is."""
    by_cluster: Floats | None = None
    """(clusters, P) their `cluster_sums`, if there are clusters."""

    @classmethod
    def of(cls, influence: Floats, joint: Integers, first: int = 0) -> "InfluenceSummary":
        """Summarise (subjects, P) influences, of subjects who are numbered from `first`."""
        columns = np.arange(influence.shape[1])
        high, low = influence.argmax(axis=0), influence.argmin(axis=0)
        subject = np.where(influence[high, columns] >= -influence[low, columns], high, low)
        sandwich = Covariance.from_root(influence, joint)
        return cls(sandwich, influence[subject, columns], first + subject)

    def __add__(self, other: "InfluenceSummary") -> "InfluenceSummary":
        ours = np.abs(self.largest) >= np.abs(other.largest)
        by_cluster = None
        if self.by_cluster is not None and other.by_cluster is not None:
            by_cluster = self.by_cluster + other.by_cluster
        return InfluenceSummary(
            self.sandwich + other.sandwich,
            np.where(ours, self.largest, other.largest),
            np.where(ours, self.subject, other.subject),
            by_cluster,
        )


def cluster_sums(influence: Floats, clusters: Integers, count: int) -> Floats:
    """Sum (subjects, P) influences within (subjects,) clusters, of which there are `count` in all.

    These (count, P) sums add over partitions, and their total is the root of the covariance.
    """
    from scipy.sparse import csr_array

    subjects = np.arange(len(clusters))
    members = csr_array((np.ones(len(clusters)), (clusters, subjects)), (count, len(clusters)))
    return members @ influence


def count_clusters(clusters: Sequence[Integers] | None) -> int:
    """Count the clusters, given those of each partition's subjects; 0 if there are none."""
    return 0 if clusters is None else 1 + max(int(each.max()) for each in clusters)


def partition_term(kind: str, partition: Contribution, summary: InfluenceSummary) -> Covariance:
    """A partition's term of the covariance of this kind, given the summary of its subjects."""
    return partition.model_based(summary.sandwich.joint) if kind == "model" else summary.sandwich


def total(terms: Iterable[Covariance]) -> Covariance:
    """Sum in the order given, so that the timing of workers cannot change the rounding."""
    return reduce(Covariance.__add__, terms)


def sandwich_of(partitions: Iterable[Contribution], wanted: Integers, band: int = 1024) -> Floats:
    """The sandwich of some distinct parameters, in bands so that it is never held twice."""
    matrix = np.zeros((len(wanted), len(wanted)))
    for partition in partitions:
        influence = partition.influence(wanted)
        for start in range(0, len(wanted), band):
            matrix[start : start + band] += influence[:, start : start + band].T @ influence
    return matrix


def score_products(block: Callable[[int], Block], sizes: Sequence[int], subjects: int) -> Floats:
    """One partition's block of K = Σ ss', for components with `sizes` scores each."""
    starts = np.cumsum([0, *sizes])
    count = min(1 + 8 * subjects * starts[-1] // BAND_BYTES, len(sizes))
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
