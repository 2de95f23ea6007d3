"""The equations of the mean and correlations, stacked on those of the working models.

The weights depend on the working models but not the reverse, so J is block triangular. Its upper
corner is how the standard errors allow for those models having been fitted.
"""

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from plhpc.design import Floats, Sample
from plhpc.estimation.objective import Evaluation, Reparameterisation
from plhpc.models.bahadur.factors import OverPairs, OverSeries
from plhpc.models.bahadur.imputation import Imputed
from plhpc.models.bahadur.structure import Structure
from plhpc.models.bahadur.weights import ObservedTerms, Weights, inverse_probabilities
from plhpc.models.bahadur.working import WorkingModel
from plhpc.models.visit_pairs.sums import outside

_LARGEST_PREDICTOR = 150.0  # beyond it a product of eight residuals could overflow
_PAIRWISE_ADVICE = (
    "A correlation may also have run into Bahadur's bounds, which narrow as the means of two "
    "visits differ or near 0 or 1: try a simpler correlation or mean"
)
_FULL_ADVICE = (
    "The correlations may also have run into Bahadur's bounds, as they do when some pattern of "
    'responses never occurs: try method = "pairwise", or correlation = "exchangeable"'
)
_WEIGHTS_ADVICE = (
    ". A dropout probability near 1 can do the same, by giving a few subjects huge weights"
)
_IMPUTATION_ADVICE = (
    ". This correction needs even the responses that were not given to be possible, at every "
    'subject\'s means: correction = "ipw" does not'
)


class BahadurObjective:
    finest = 0
    rivals = ()

    def __init__(self, structure: Structure, sample: Sample) -> None:
        self._structure = structure
        self._series = series = structure.series(sample)
        self._design = np.nan_to_num(series.gather(structure.mean.working(sample)))
        self._working = {
            role: WorkingModel.of(role, structure, sample, series) for role in structure.working
        }
        over = OverSeries if structure.correlations.full else OverPairs
        self._factors = over(series, structure.correlations, self._design)

    def start(self) -> Floats:
        """Independence, which is within the bounds of every sample, and fitted working models."""
        spans, design = self._structure.spans, self._design
        theta = np.zeros(len(self._structure.parameters))
        for role, model in self._working.items():
            theta[spans[role]] = model.fit()
        # Weighted as in the equations, or a few heavy weights would leave the start far off.
        trials, events = (each[:, 0] for each in self.weights(theta).margins(full=True))
        beta = theta[spans["mean"]]
        for _ in range(3):
            mean = expit(design @ beta)
            information = (design.T * (trials * mean * (1 - mean))) @ design + np.eye(len(beta))
            beta += np.linalg.solve(information, design.T @ (events - trials * mean) - beta)
        return theta

    def evaluate(self, theta: Floats, level: int, scores: bool = False) -> Evaluation:
        structure, series, design = self._structure, self._series, self._design
        spans, correlations, p = structure.spans, structure.correlations, design.shape[1]
        eta, rho, k = design @ theta[spans["mean"]], theta[spans["rho"]], spans["rho"].stop
        if (abs(rho[: correlations.of_pairs]) >= 1).any() or (abs(eta) > _LARGEST_PREDICTOR).any():
            return outside(series.subjects, len(theta), scores)
        weights = self.weights(theta)
        factors = self._factors.total(eta, rho, weights, len(theta) - k)
        if factors is None:
            return outside(series.subjects, len(theta), scores)

        working = [model.evaluate(theta[spans[role]]) for role, model in self._working.items()]
        by_subject = np.hstack(
            [factors.scores, *(w.scores for w in working if w.scores is not None)]
        )
        information = block_diag(factors.information, *(w.information for w in working))
        information[:k, k:] = -factors.coupling

        trials, events = weights.margins(correlations.full)
        mean = expit(eta)
        residuals = events - trials * mean[:, None]
        for j, column in enumerate(design.T):
            by_subject[:, j] += np.bincount(
                series.subject, column * residuals[:, 0], series.subjects
            )
        information[:p, :p] += (design.T * (trials[:, 0] * mean * expit(-eta))) @ design
        information[:p, k:] -= design.T @ residuals[:, 1:]

        loglik = math.nan
        if not working:
            margins = events[:, 0] @ eta - trials[:, 0] @ np.logaddexp(0, eta)
            loglik = factors.loglik + float(margins)
        return Evaluation(
            loglik, by_subject.sum(axis=0), information, by_subject if scores else None
        )

    def reparameterise(self, theta: Floats) -> Reparameterisation:
        to_reported, nowhere = self._structure.to_reported, np.zeros(len(theta), dtype=bool)
        advice = _FULL_ADVICE if self._structure.correlations.full else _PAIRWISE_ADVICE
        advice += _WEIGHTS_ADVICE * self._structure.dropout.weighs
        advice += _IMPUTATION_ADVICE * self._structure.dropout.imputes
        return Reparameterisation(to_reported @ theta, to_reported, nowhere, nowhere, advice=advice)

    def weights(self, theta: Floats) -> Weights:
        """How much each term counts, at the working models' part of `theta`."""
        structure, series, working = self._structure, self._series, self._working
        spans, cases = structure.spans, structure.dropout.cases
        if not working:
            return ObservedTerms.unweighted(series, cases, scheduled=structure.times is not None)
        weights = series.seen[:, None].astype(float)
        if "dropout" in working:
            weights = inverse_probabilities(series, working["dropout"], theta[spans["dropout"]])
        if "predict" in working:
            return Imputed.of(series, weights, working["predict"], theta[spans["predict"]])
        return ObservedTerms.weighted(series, cases, weights)
