"""How the information on each coefficient of one design is shared among independent units.

A unit is a subject, or a cluster of them. Scores cannot show that a coefficient rests on few units,
because a unit that alone determines it has a score of zero. The design can, as in Bell and
McCaffrey (2002). It is read as that of a linear model with a random intercept that carries half of
the variance of a typical row, whatever the outcome is.

Shapes: p columns, and G clusters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Booleans, Floats, Integers

_MOST_NUMBERS = 30_000
"""In the rows of one batch of subjects, so that its arrays stay in the processor's cache."""
_SHORT = 4
"""With up to so many rows a subject, a call of BLAS for each costs more than its arithmetic."""


@dataclass(frozen=True)
class WorkingDesign:
    """The rows of some subjects, transformed so that the working model makes them independent."""

    rows: Floats
    """(p, rows) in order of subject."""
    subjects: Integers
    """(n,) the positions of the subjects who have rows."""
    starts: Integers
    """(n,) where the rows of each begin."""
    lengths: Integers
    """(n,)"""

    @classmethod
    def of(cls, columns: Floats, subject: Integers, precisions: Floats | None) -> "WorkingDesign":
        """Transform (p, rows) columns, whose (rows,) subjects are in order.

        The (rows,) `precisions` are relative to a typical row's, or None if all are equal.
        """
        lengths = np.bincount(subject)
        totals = lengths if precisions is None else np.bincount(subject, precisions)
        weighted = columns if precisions is None else columns * precisions
        sums = np.array([np.bincount(subject, column) for column in weighted])
        rows = columns - (sums / (1 + totals + np.sqrt(1 + totals))).take(subject, axis=1)
        if precisions is not None:
            rows *= np.sqrt(precisions)
        seen = np.flatnonzero(lengths)
        return cls(rows, seen, (lengths.cumsum() - lengths)[seen], lengths[seen])

    @property
    def information(self) -> Floats:
        """(p, p) X'X."""
        return self.rows @ self.rows.T

    def batches(self, transform: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Yield (n,) subjects of one length, with their (p, length, n) rows times a matrix."""
        for length in np.flatnonzero(np.bincount(self.lengths)).tolist():
            alike = np.flatnonzero(self.lengths == length)
            size = max(1, _MOST_NUMBERS // (length * len(transform)))
            for batch in (alike[first : first + size] for first in range(0, len(alike), size)):
                places = (self.starts[batch] + np.arange(length)[:, None]).ravel()
                rows = transform.T @ self.rows.take(places, axis=1)
                yield self.subjects[batch], rows.reshape(-1, length, len(batch))


class Leverage:
    """Sums over the units, for the coefficients `to_reported @ β` of a design's β.

    Let M be a unit's term of X'X, and C the inverse of their sum. The unit's share of the variance
    is CMC, and the sandwich is expected to miss CMCMC of it.
    """

    def __init__(self, to_reported: Floats, terms: Sequence[str], clusters: int) -> None:
        """Start with no units, given each column's term, and G or 0."""
        size, labels = len(to_reported), np.array(terms)
        self.joint = {
            term: JointLeverage(labels == term, clusters) for term in terms if terms.count(term) > 1
        }
        self._to_reported = to_reported
        self.covariance, self.missed = np.zeros((2, size, size))
        self._squared_shares, self._shares = np.zeros(size), np.zeros((clusters, size))

    def begin(self, information: Floats, weight: float) -> None:
        """Start on a subfit, given its X'X and its weight in the average."""
        scales = np.sqrt(np.maximum(information.diagonal(), np.finfo(float).tiny))
        eigenvalues, vectors = np.linalg.eigh(information / np.outer(scales, scales))
        self._root = vectors / np.sqrt(np.maximum(eigenvalues, 1e-14)) / scales[:, None]
        # In the coordinates of this root of C, the units' terms M add up to the identity.
        self._contrasts = weight * (self._to_reported @ self._root).T
        self._squares = np.zeros_like(information)
        self._terms = np.zeros((len(self._shares), *information.shape))
        for joint in self.joint.values():
            joint.begin(self._contrasts, weight)

    def add(self, design: WorkingDesign, clusters: Integers | None) -> None:
        """Take in some of the subfit's subjects, who are in these (subjects,) clusters."""
        for subjects, rows in design.batches(self._root):
            if clusters is not None:
                np.add.at(self._terms, clusters[subjects], _products(rows))
                continue
            squares = (self._contrasts.T @ rows.reshape(len(rows), -1)) ** 2
            shares = squares.reshape(rows.shape).sum(axis=1)
            self._squared_shares += np.einsum("pn,pn->p", shares, shares)
            self._squares += _squared_terms(rows)
            for joint in self.joint.values():
                joint.add_subjects(rows)

    def end(self) -> None:
        """Finish the subfit."""
        contrasts = self._contrasts
        self.covariance += contrasts.T @ contrasts
        moved = self._terms @ contrasts
        self._shares += np.sum(contrasts * moved, axis=1)
        flat = moved.reshape(-1, len(contrasts))
        self.missed += flat.T @ flat + contrasts.T @ self._squares @ contrasts
        for joint in self.joint.values():
            joint.add_clusters(self._terms)

    @property
    def retained(self) -> Floats:
        """(p,) the part of each variance that the sandwich is expected to find."""
        return np.clip(1 - self.missed.diagonal() / self.covariance.diagonal(), 0, 1)

    @property
    def effective_units(self) -> Floats:
        """(p,) the number of equal units that would estimate each variance as precisely."""
        squares = self._squared_shares + np.sum(self._shares**2, axis=0)
        return self.covariance.diagonal() ** 2 / squares


class JointLeverage:
    """Sums over the units, for the covariance of q coefficients that are tested together.

    It matches the total variance of a Wishart matrix, as in Tipton and Pustejovsky (2015), once the
    coefficients are made uncorrelated. So the choice of a reference level does not matter.
    """

    def __init__(self, columns: Booleans, clusters: int) -> None:
        size = np.count_nonzero(columns)
        self._columns, self._spread = columns, 0.0
        self._shares = np.zeros((clusters, size, size))

    def begin(self, contrasts: Floats, weight: float) -> None:
        basis, triangle = np.linalg.qr(contrasts[:, self._columns])
        self._basis = basis * np.copysign(np.sqrt(weight), triangle.diagonal())

    def add_subjects(self, rows: Floats) -> None:
        """Take in the (p, length, n) rows of subjects who are units."""
        rows = np.tensordot(self._basis.T, rows, axes=1)
        self._spread += _spread(
            _products(rows.swapaxes(0, 1) if rows.shape[1] < len(rows) else rows)
        )

    def add_clusters(self, terms: Floats) -> None:
        """Take in the clusters' (G, p, p) terms of one subfit's X'X."""
        self._shares += self._basis.T @ terms @ self._basis

    @property
    def effective_units(self) -> float:
        size = self._shares.shape[1]
        return size * (size + 1) / (self._spread + _spread(self._shares))


def _products(rows: Floats) -> Floats:
    """(n, p, p) each subject's M, from (p, length, n) rows."""
    # With copies, NumPy does not call BLAS's slow symmetric product for each subject.
    return rows.transpose(2, 0, 1).copy() @ rows.T.copy()


def _squared_terms(rows: Floats) -> Floats:
    """(p, p) the sum of the subjects' MM, by the cheapest route from their (p, length, n) rows."""
    size, length, _ = rows.shape
    if length <= _SHORT:
        moved = np.einsum("abn,pbn->pan", np.einsum("pan,pbn->abn", rows, rows), rows)
        return np.asarray(rows.reshape(size, -1) @ moved.reshape(size, -1).T)
    if length < size:
        own = rows.T.copy()
        moved = own @ own.transpose(0, 2, 1) @ own
        return own.reshape(-1, size).T @ moved.reshape(-1, size)
    terms = _products(rows).reshape(-1, size)
    return terms.T @ terms


def _spread(shares: Floats) -> float:
    """Sum the variances of the entries of xx', for normal x with these (n, q, q) covariances."""
    return float(np.sum(np.einsum("nii->n", shares) ** 2) + np.sum(shares**2))
