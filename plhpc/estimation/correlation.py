"""The correlation matrix of the random effects, which pairs estimate one entry at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.parameters import Parameter

_ROUNDING = 1e-8
_MOST_ROUNDS = 500


@dataclass(frozen=True)
class Correlations:
    """The correlations among q random effects. There are none if a model estimates none."""

    effects: tuple[str, ...]
    positions: Integers
    """(q, q) each entry's place among the parameters, or -1 where it is not estimated."""
    matrix: Floats
    """(q, q) NaN where undefined, as beside a standard deviation of zero."""

    @classmethod
    def of(
        cls, parameters: Sequence[Parameter], estimates: Floats, kind: str = "cor"
    ) -> "Correlations":
        """Gather the random effects' correlations, or with `kind` "rho" the residuals'."""
        pairs = {i: p.effects for i, p in enumerate(parameters) if p.kind == kind and p.effects}
        paired = {effect: None for pair in pairs.values() for effect in pair}
        in_order = [p.effects[0] for p in parameters if p.kind == "sd" and p.effects]
        effects = tuple(
            effect for effect in dict.fromkeys([*in_order, *paired]) if effect in paired
        )
        row = {effect: index for index, effect in enumerate(effects)}
        positions = np.full((len(effects), len(effects)), -1)
        for position, (first, second) in pairs.items():
            positions[row[first], row[second]] = positions[row[second], row[first]] = position
        unestimated = np.where(np.eye(len(effects)), 1.0, np.nan if kind == "rho" else 0.0)
        return cls(effects, positions, np.where(positions >= 0, estimates[positions], unestimated))

    @property
    def smallest_eigenvalue(self) -> float:
        return float(np.linalg.eigvalsh(np.nan_to_num(self.matrix)).min(initial=1.0))

    @property
    def is_valid(self) -> bool:
        """Whether the matrix is positive semi-definite, as any true one is."""
        return self.smallest_eigenvalue > -_ROUNDING

    def nearest_valid(self) -> Floats:
        """(q, q) the closest correlation matrix in the Frobenius norm; undefined entries are 0."""
        matrix = np.nan_to_num(self.matrix)
        return matrix if self.is_valid else nearest_correlation(matrix)


def nearest_correlation(matrix: Floats) -> Floats:
    """Higham's alternating projections on the semi-definite and the unit-diagonal matrices."""
    correction = np.zeros_like(matrix)
    for _ in range(_MOST_ROUNDS):
        shifted = matrix - correction
        eigenvalues, vectors = np.linalg.eigh(shifted)
        definite = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
        correction, excess = definite - shifted, np.diag(definite) - 1
        matrix = definite - np.diag(excess)
        if np.abs(excess).max() < _ROUNDING:
            break
    sds = np.sqrt(np.diag(definite))
    return definite / np.outer(sds, sds)


def symmetric_root(covariance: Floats) -> Floats:
    """Find the symmetric root. It is unique, so all machines draw the same values from one seed."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(variances.clip(0))) @ axes.T


def principal_components(matrix: Floats) -> tuple[Floats, Floats]:
    """(q,) variances, largest first, and (q, q) unit loadings in columns that sum to 0 or more."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    signs = np.where(vectors.sum(axis=0) < 0, -1.0, 1.0)
    return np.maximum(eigenvalues[::-1], 0), (vectors * signs)[:, ::-1]
