"""The pairwise Poisson likelihood on one sample."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from plhpc.design import Floats, Integers, OutcomeSummary, Sample
from plhpc.estimation.objective import Evaluation, Reparameterisation
from plhpc.models.basis import Basis
from plhpc.models.poisson_pairs.bands import Bands
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.models.visit_pairs.sums import PairTerms, sum_pairs

_AT_ZERO = 1e-5
_LARGEST_PREDICTOR = 100.0
_ADVICE = (
    "No mean can fall below theta, so a group with very low counts may have no finite coefficient. "
    "With sparse counts a negative theta can also fall without end: try positive = true"
)
_LAGS_ADVICE = ". With lags, overdispersed counts can push a theta up to the smallest mean"


@dataclass(frozen=True)
class PoissonCoordinates:
    """Working coefficients, then each covariance over the mean count, or the root of that."""

    response: OutcomeSummary
    fixed: Basis
    bands: Bands
    positive: bool
    average: Floats
    """(p,) the mean of each column, at which the marginal mean is reported."""

    def covariances(self, working: Floats) -> tuple[Floats, Floats, float]:
        """(bands,) the covariances, their (bands,) derivatives, and their second derivative."""
        own, scale = working[self.fixed.size :], self.response.mean
        if self.positive:
            return scale * own**2, 2 * scale * own, 2 * scale
        return scale * own, np.full(len(own), scale), 0.0

    def reparameterise(self, working: Floats) -> Reparameterisation:
        p, k = self.fixed.size, len(working)
        held = np.concatenate([[False] * p, np.abs(working[p:]) < _AT_ZERO * self.positive]) > 0
        thetas, slopes, _ = self.covariances(np.where(held, 0.0, working))
        beta = self.fixed.to_reported @ working[:p]
        rate = math.exp(min(float(self.average @ beta), _LARGEST_PREDICTOR))
        jacobian = np.zeros((k + 1, k))
        jacobian[:p, :p], jacobian[p:k, p:] = self.fixed.to_reported, np.diag(slopes)
        jacobian[k] = rate * self.average @ jacobian[:p] + jacobian[p]
        zeros = [each.name for each, h in zip(self.bands.parameters, held[p:], strict=True) if h]
        return Reparameterisation(
            values=np.concatenate([beta, thetas, [rate + thetas[0]]]),
            jacobian=jacobian,
            held=held,
            boundary=np.append(held, False),
            remark=", ".join(f"{name} is 0" for name in zeros),
            advice=_ADVICE + _LAGS_ADVICE * (len(self.bands) > 1),
        )


class PoissonObjective:
    """Every pair of each subject's visits, and the marginal of a subject seen once."""

    finest = 0
    rivals = ()

    def __init__(self, coordinates: PoissonCoordinates, sample: Sample) -> None:
        rows = sample.usable(coordinates.response)
        subject = sample.subject[rows]
        self._coordinates, self.reparameterise = coordinates, coordinates.reparameterise
        self._pairs = Pairs.all(sample.subjects, subject, singles=True)
        self._columns = coordinates.fixed.working(sample, rows)
        self._counts = sample.responses[coordinates.response.outcome][rows].astype(np.int64)
        self._time = np.zeros(len(subject)) if sample.time is None else sample.time[rows]
        partners = np.maximum(np.bincount(subject)[subject] - 1, 1)
        self._factorials = float(partners @ gammaln(self._counts + 1))

    def start(self) -> Floats:
        """Moment estimates. At large counts the mean is far better known than how it splits."""
        coordinates, columns, subject = self._coordinates, self._columns, self._pairs.subject
        mean = _independent_means(columns, self._counts)
        residuals = (self._counts - mean) / np.sqrt(mean)
        squares = residuals @ residuals
        products = (np.bincount(subject, residuals) ** 2).sum() - squares
        correlation = products * len(mean) / max(2 * self._pairs.count * squares, 1e-10)
        theta = np.clip(correlation, 0.05 * coordinates.positive, 0.9) * mean.min()
        beta = np.linalg.lstsq(columns, np.log(mean - theta))[0]
        own = theta / coordinates.response.mean
        own = math.sqrt(max(own, 0.01)) if coordinates.positive else own
        return np.append(beta, [own] * len(coordinates.bands))

    def evaluate(self, theta: Floats, level: int, scores: bool = False) -> Evaluation:
        from plhpc.models.poisson_pairs.kernel import pair_terms

        bands, p = self._coordinates.bands, self._columns.shape[1]
        predictor = np.minimum(self._columns @ theta[:p], _LARGEST_PREDICTOR)
        rate = np.exp(predictor)
        thetas, slopes, d2 = self._coordinates.covariances(theta)

        def terms(first: Integers, second: Integers) -> PairTerms:
            at = np.zeros((len(first), min(len(bands), 2)), dtype=np.int64)
            if len(bands) > 1:
                at[:, 0] = bands.holding(self._time[second] - self._time[first])
            d = 2 + at.shape[1]
            local = np.empty((len(first), d)), np.empty((len(first), d, d))
            visits = self._counts, predictor, rate
            loglik = pair_terms(first, second, at[:, 0].copy(), *visits, thetas, *local)
            return PairTerms(loglik, *local, at + p)

        design = np.pad(self._columns, [(0, 0), (0, len(bands))])[:, None]
        natural = sum_pairs(self._pairs, design, terms, scores)
        chain = np.append(np.ones(p), slopes)
        curvature = np.append(np.zeros(p), d2 * natural.gradient[p:])
        return Evaluation(
            natural.loglik - self._factorials,
            natural.gradient * chain,
            natural.information * np.outer(chain, chain) - np.diag(curvature),
            None if natural.scores is None else natural.scores * chain,
        )


def _independent_means(columns: Floats, counts: Integers) -> Floats:
    """(visits,) a few steps towards the Poisson regression, which stay finite under separation."""
    overall = counts.mean() + 0.01
    mean = (counts + overall) / 2
    for _ in range(3):
        weighted, target = columns.T * mean, np.log(mean) + counts / mean - 1
        beta = np.linalg.lstsq(weighted @ columns, weighted @ target)[0]
        mean = np.exp(np.clip(columns @ beta, math.log(overall) - 15, math.log(overall) + 15))
    return mean
