"""How the information on each coefficient of one design is shared among independent units.

A unit is a subject, or a cluster of them. Scores cannot show that a coefficient rests on few units,
because a unit that alone determines it has a score of zero. The design can, as in Bell and
McCaffrey (2002). It is read as that of a linear model with a random intercept that carries half of
the variance, whatever the outcome is.

Shapes: p columns, and G clusters.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plhpc.design import Booleans, Floats, Integers

_MOST_NUMBERS = 2_000_000
"""In one batch of subjects' cross-products."""


@dataclass(frozen=True)
class WorkingDesign:
    """The rows of some subjects, transformed so that the working model makes them independent."""

    rows: Floats
    """(rows, p) in order of subject."""
    subjects: Integers
    """(n,) the positions of the subjects who have rows."""
    starts: Integers
    """(n,) where the rows of each begin."""
    lengths: Integers
    """(n,)"""

    @classmethod
    def of(cls, columns: Floats, subject: Integers) -> "WorkingDesign":
        """Transform (rows, p) columns, whose (rows,) subjects are in order."""
        starts = np.flatnonzero(np.diff(subject, prepend=-1))
        lengths = np.diff(starts, append=len(subject))
        shrinkage = (1 - (1 + lengths) ** -0.5) / lengths
        means = np.add.reduceat(columns, starts) * shrinkage[:, None]
        return cls(columns - np.repeat(means, lengths, axis=0), subject[starts], starts, lengths)

    @property
    def information(self) -> Floats:
        """(p, p) X'X."""
        return self.rows.T @ self.rows

    def batches(self, transform: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Yield (n,) subjects of one length, with their (n, length, p) rows times a matrix."""
        rows = self.rows @ transform
        for length in np.flatnonzero(np.bincount(self.lengths)).tolist():
            alike = np.flatnonzero(self.lengths == length)
            size = max(1, _MOST_NUMBERS // len(transform) ** 2)
            for batch in np.split(alike, range(size, len(alike), size)):
                yield self.subjects[batch], rows[self.starts[batch, None] + np.arange(length)]


class Leverage:
    """Sums over the units, for the coefficients `to_reported @ β` of a design's β.

    Let M be a unit's term of X'X, and C the inverse of their sum. The unit's share of the variance
    is CMC, and the sandwich is expected to miss CMCMC of it.
    """

    def __init__(self, to_reported: Floats, clusters: int | None) -> None:
        size = len(to_reported)
        self._to_reported = to_reported
        self._variances, self._missed = np.zeros(size), np.zeros(size)
        self._overlaps = np.zeros((size, size))
        self._shares = None if clusters is None else np.zeros((clusters, size))

    def begin(self, information: Floats, weight: float) -> None:
        """Start on a subfit, given its X'X and its weight in the average."""
        scales = np.sqrt(np.maximum(information.diagonal(), np.finfo(float).tiny))
        eigenvalues, vectors = np.linalg.eigh(information / np.outer(scales, scales))
        self._root = vectors / np.sqrt(np.maximum(eigenvalues, 1e-14)) / scales[:, None]
        # In the coordinates of this root of C, the units' terms M add up to the identity.
        self._contrasts = weight * (self._to_reported @ self._root).T
        self._squares = np.zeros_like(information)
        if self._shares is not None:
            self._terms = np.zeros((len(self._shares), *information.shape))

    def add(self, design: WorkingDesign, clusters: Integers | None) -> None:
        """Take in some of the subfit's subjects, who are in these (subjects,) clusters."""
        for subjects, rows in design.batches(self._root):
            transposed, flat = rows.transpose(0, 2, 1), rows.reshape(-1, rows.shape[2])
            if clusters is not None:
                np.add.at(self._terms, clusters[subjects], transposed @ rows)
                continue
            weights = (flat @ self._contrasts).reshape(rows.shape)
            shares = np.einsum("nij,nij->nj", weights, weights)
            self._overlaps += shares.T @ shares
            if rows.shape[1] < rows.shape[2]:
                self._squares += flat.T @ (rows @ transposed @ rows).reshape(flat.shape)
            else:
                terms = (transposed @ rows).reshape(-1, rows.shape[2])
                self._squares += terms.T @ terms

    def end(self) -> None:
        """Finish the subfit."""
        contrasts = self._contrasts
        self._variances += np.sum(contrasts**2, axis=0)
        if self._shares is None:
            self._missed += np.sum(contrasts * (self._squares @ contrasts), axis=0)
        else:
            moved = self._terms @ contrasts
            self._shares += np.sum(contrasts * moved, axis=1)
            self._missed += np.sum(moved**2, axis=(0, 1))

    @property
    def retained(self) -> Floats:
        """(p,) the part of each variance that the sandwich is expected to find."""
        return np.clip(1 - self._missed / self._variances, 0, 1)

    def effective_units(self, columns: Booleans) -> float:
        """Count the equal units that would estimate these columns' covariance as precisely.

        For one column this is the inverse of the sum of the units' squared shares. For several it
        matches the total variance of a Wishart matrix, so it grows if they rest on different units.
        """
        shares, variances = self._shares, self._variances[columns]
        overlaps = self._overlaps[np.ix_(columns, columns)]
        if shares is not None:
            overlaps = shares[:, columns].T @ shares[:, columns]
        overlaps = overlaps / np.outer(variances, variances)
        return len(variances) * (len(variances) + 1) / float(overlaps.sum() + overlaps.trace())
