"""The residual correlations of a whole model: which exist, their names, and their matrix."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from plhpc.design import Floats, Integers, OutcomeSummary, Sample
from plhpc.errors import InputError
from plhpc.estimation.correlation import nearest_correlation
from plhpc.models.mixed.families.base import Outcome
from plhpc.parameters import Parameter, quoted
from plhpc.tables.display import listed

LARGEST_COUNT = 10_000
"""The copula sums a count's probabilities one by one."""

_MOST_ROUNDS = 1000
_FEW_SUBJECTS = 10  # with fewer behind a rho, its sandwich error can be far too small


def rho_name(a: Outcome, b: Outcome) -> str:
    return f"rho({quoted(a.name)},{quoted(b.name)})"


def rho_parameter(a: Outcome, b: Outcome) -> Parameter:
    labels = quoted(a.name), quoted(b.name)
    return Parameter(rho_name(a, b), ",".join(labels), "rho", effects=labels, scale="fisher")


class Meetings:
    """Which outcomes are ever seen at one visit, gathered from one sample after another."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self._outcomes = outcomes
        self._met: Integers = np.zeros((len(outcomes),) * 2, dtype=np.int64)
        """In how many subjects, counted until every pair has enough."""

    def note(self, sample: Sample) -> Sample:
        """Look at a sample, and pass it on."""
        for outcome in self._outcomes:
            if outcome.scale == "count":
                _check_counts(outcome.response, sample)
        if self._met.min() < _FEW_SUBJECTS:
            seen = np.array([sample.usable(outcome.response) for outcome in self._outcomes])
            starts = np.flatnonzero(np.diff(sample.subject, prepend=-1))
            for met, own in zip(self._met, seen, strict=True):
                met += np.logical_or.reduceat(seen & own, starts, axis=1).sum(axis=1)
        return sample

    @property
    def apart(self) -> list[list[str]]:
        """The pairs of outcomes that never met, by name."""
        pairs = combinations(enumerate(self._outcomes), 2)
        return [[a.name, b.name] for (i, a), (j, b) in pairs if not self._met[i, j]]

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if never := [f"{a} with {b}" for a, b in self.apart]:
            notes.append(
                "Some outcomes are never seen at the same visit, and so have no rho: "
                f"{listed(never)}. Outcomes share a visit when they are in one row of the data."
            )
        if seldom := [
            f"{rho_name(a, b)} on {self._met[i, j]}"
            for (i, a), (j, b) in combinations(enumerate(self._outcomes), 2)
            if 0 < self._met[i, j] < _FEW_SUBJECTS
        ]:
            notes.append(
                "A rho rests on the subjects who have both outcomes at one visit, and here they "
                f"are few: {listed(seldom)}. Do not rely on its standard error or interval."
            )
        return tuple(notes)


def _check_counts(response: OutcomeSummary, sample: Sample) -> None:
    if sample.responses[response.outcome][sample.usable(response)].max(initial=0) > LARGEST_COUNT:
        raise InputError(
            f'"{response.outcome}" has a count above {LARGEST_COUNT:,}, the limit with correlated '
            'residuals. Model its logarithm as "gaussian".'
        )


def rho_matrix(outcomes: Sequence[Outcome], values: Mapping[str, float]) -> Floats:
    """(M, M) with NaN for the pairs that have no value."""
    matrix = np.eye(len(outcomes))
    for (i, a), (j, b) in combinations(enumerate(outcomes), 2):
        matrix[i, j] = matrix[j, i] = values.get(rho_name(a, b), np.nan)
    return matrix


def completed(matrix: Floats) -> Floats:
    """The matrix with its NaN filled in so that it is a valid one, if that can be done."""
    known, filled = ~np.isnan(matrix), np.nan_to_num(matrix)
    for _ in range(0 if known.all() else _MOST_ROUNDS):
        variances, axes = np.linalg.eigh(filled)
        if variances[0] >= 0:
            break
        filled = np.where(known, matrix, (axes * variances.clip(1e-3)) @ axes.T)
    return filled


def estimated_rho(outcomes: Sequence[Outcome], values: Mapping[str, float]) -> Floats:
    """(M, M) from a fit, or the nearest valid matrix if the pairs' estimates make none."""
    matrix = completed(rho_matrix(outcomes, values))
    return nearest_correlation(matrix) if np.linalg.eigvalsh(matrix)[0] < 0 else matrix


def true_rho(outcomes: Sequence[Outcome], values: Mapping[str, float]) -> Floats:
    """(M, M) from true values, or InputError if they are impossible."""
    for a, b in combinations(outcomes, 2):
        if abs(values.get(rho_name(a, b), 0.0)) > 1:
            raise InputError(f"{rho_name(a, b)} is impossible: a correlation lies from -1 to 1.")
    matrix = completed(rho_matrix(outcomes, values))
    if np.linalg.eigvalsh(matrix)[0] < -1e-10:
        raise InputError(
            f"The residual correlations of {', '.join(o.name for o in outcomes)} are impossible "
            "together: their matrix is not positive semi-definite."
        )
    return matrix
