"""One outcome's mean in each cell, averaged over a population, with its derivatives."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from plhpc.design import Floats, Integers, Sample
from plhpc.estimation.hypotheses import Contrasts
from plhpc.estimation.wald import Combinations
from plhpc.result.marginal.covariates import Covariates, Population
from plhpc.result.marginal.predictor import LinearPredictor
from plhpc.result.prediction import FittedModel
from plhpc.store.record import Record

_ROWS_AT_ONCE = 50_000
_PATTERNS_FOR_SLOPES = 2_000
"""The mean is over all patterns of covariates. Its standard error needs only a sample of them."""


@dataclass(frozen=True)
class Linearised:
    """Functions of m parameters, near their estimates."""

    values: Floats
    """(...)"""
    positions: Integers
    """(m,)"""
    slopes: Floats
    """(..., m)"""

    def combinations(self, record: Record) -> Combinations:
        """Apply the delta method, in the order of the flattened values."""
        weights = self.slopes.reshape(self.values.size, len(self.positions))
        found = record.combinations(Contrasts(self.positions, weights))
        return replace(found, values=self.values.ravel())


def joint_covariance(record: Record, parts: Sequence[Contrasts]) -> Floats:
    """Find the covariance of the combinations of several outcomes, one after another."""
    from scipy.linalg import block_diag

    positions = np.concatenate([part.positions for part in parts])
    joined = Contrasts(positions, block_diag(*(part.weights for part in parts)))
    return record.combinations(joined).covariance


@dataclass(frozen=True)
class Averaging:
    """Every member of a population is put into each cell in turn."""

    fitted: FittedModel
    outcome: str
    covariates: Covariates
    cells: Mapping[str, Floats]
    """(cells,) by column."""
    population: Population

    def link(self) -> Linearised:
        """Average the linear predictor, over an ordinal outcome's thresholds too, to (cells, 1)."""
        spec = self.fitted.record.spec
        predictor = LinearPredictor.of(spec, self.outcome)
        response = spec.layout.responses[self.outcome]
        means = {t.formula: np.zeros((self._count, len(t.names))) for t in response.predictors}
        for cells, sample, shares in self._pieces(self.population):
            for formula, mean in means.items():
                mean[cells] += _average(sample.matrices[formula], shares)
        columns = {"": np.ones(self._count)}
        for formula, names in predictor.formulas.items():
            columns.update(zip(names, means[formula].T, strict=True))
        slopes = predictor.weights(columns, self._count).mean(axis=1, keepdims=True)
        values = slopes @ self.fitted.values[predictor.positions]
        if offset := response.terms.get("offset"):
            values += means[offset.formula].sum(axis=1, keepdims=True)
        return Linearised(values, predictor.positions, slopes)

    def response(self) -> Linearised:
        """Average probabilities or means, over the random effects too, to (cells, levels or 1)."""
        levels = len(self.fitted.record.spec.layout.responses[self.outcome].levels) or 1
        positions = self.fitted.free(self.outcome)
        values = np.zeros((self._count, levels))
        slopes = np.zeros((self._count, levels, len(positions)))
        for cells, sample, shares in self._pieces(self.population):
            values[cells] += self._expected(sample, shares, self.fitted.values)
        for cells, sample, shares in self._pieces(self.population.thinned(_PATTERNS_FOR_SLOPES)):
            slopes[cells] += self.fitted.slopes(partial(self._expected, sample, shares), positions)
        return Linearised(values, positions, slopes)

    @property
    def _count(self) -> int:
        return len(next(iter(self.cells.values()), [0]))

    def _expected(self, sample: Sample, shares: Floats, values: Floats) -> Floats:
        return _average(self.fitted.model.predict(values, sample, self.outcome, True), shares)

    def _pieces(self, population: Population) -> Iterator[tuple[slice, Sample, Floats]]:
        """Yield some cells, their rows for some of the population, and the shares of those."""
        for first in range(0, len(population.shares), _ROWS_AT_ONCE):
            part = population.take(slice(first, first + _ROWS_AT_ONCE))
            step = _ROWS_AT_ONCE // len(part.shares)
            for cells in (slice(start, start + step) for start in range(0, self._count, step)):
                chosen = {name: values[cells] for name, values in self.cells.items()}
                yield cells, self.covariates.sample(chosen, part), part.shares


def _average(values: Floats, shares: Floats) -> Floats:
    """(cells, k) from (cells * patterns, k). Equal cells give equal sums, as BLAS may not."""
    by_cell = values.reshape(len(values) // len(shares), len(shares), values.shape[1])
    return np.sum(by_cell * shares[:, None], axis=1)
