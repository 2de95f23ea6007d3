"""The likelihood of Gaussian outcomes, which needs no numerical integral.

`rotation` reduces each subject's rows once. `margin` evaluates them in the natural parameters β, G
and R, and `chain` carries the derivatives over to the working coordinates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.objective import Evaluation
from plhpc.models.compiled.width import WIDTH
from plhpc.models.mixed.closed_form.chain import Chain, layout_of
from plhpc.models.mixed.closed_form.rotation import owners, rotated
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.likelihood import Likelihood, Observed
from plhpc.pulse import count_integrals

_WORK_A_CALL = 50_000_000  # under a second, so that signals are soon seen
_SCORING_STEPS = 2
_LEAST_LEFT = 0.1  # of the variance in any direction, after a scoring step


@dataclass(frozen=True)
class Margins:
    """What the kernel found for B batches, in the k natural parameters."""

    loglik: float
    scores: Floats
    """(B, k, WIDTH)"""
    information: Floats
    """(k, k)"""
    products: Floats
    """(B, S + 1, S, WIDTH) K and then w of the leading rows, if they were to be kept."""

    @property
    def gradient(self) -> Floats:
        return self.scores.sum(axis=0).sum(axis=1)


class ClosedForm(Likelihood):
    """With correlated residuals, `visits` number each outcome's rows as the sample does."""

    def __init__(
        self, observed: Sequence[Observed], subjects: int, visits: Sequence[Integers] | None = None
    ) -> None:
        super().__init__(observed)
        self.rotated, self._owner = rotated(observed, subjects, visits), owners(observed)
        sizes = tuple(item.rows.location.shape[1] - 1 for item in observed)
        self.layout = layout_of(sizes, self.dimension, visits is not None)
        self._columns = len(self._owner) + len(observed) * int(self.rotated.spans[:, 1].max())
        self._last = np.zeros(self.layout.size)

    def effects(self) -> Floats:
        chain = Chain(self.layout, self._last)
        w = self.margins(chain.beta, chain.covariance, keep=True).products[:, -1]
        return self.rotated.by_subject(w[:, len(chain.beta) : len(self._owner)]) @ chain.factor

    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        self._last, size = theta, len(theta)
        with np.errstate(all="ignore"):  # an overflow means a point outside the parameter space
            chain = Chain(self.layout, theta)
            found = self.margins(chain.beta, chain.covariance)
            gradient = found.gradient
            information = chain.jacobian.T @ found.information @ chain.jacobian
            information = (information + information.T) / 2 - chain.curvature(gradient)
            inside = math.isfinite(found.loglik + information.sum())
        if not inside:
            nothing = np.zeros((len(self.rotated.lane), size)) if scores else None
            return Evaluation(-math.inf, np.zeros(size), np.zeros((size, size)), nothing)
        each = self.rotated.by_subject(found.scores) @ chain.jacobian if scores else None
        loglik = found.loglik + self._log_jacobian
        return Evaluation(loglik, gradient @ chain.jacobian, information, each)

    def margins(
        self, beta: Floats, covariance: Floats, expected: bool = False, keep: bool = False
    ) -> Margins:
        from plhpc.models.mixed.closed_form.margin import margins

        rows, spans, size = self.rotated.rows, self.rotated.spans, self.layout.size
        products = np.empty((len(spans) if keep else 1, self._columns + 1, self._columns, WIDTH))
        scores, information = np.zeros((len(spans), size, WIDTH)), np.zeros((size, size))
        loglik, stride = 0.0, 1 + _WORK_A_CALL // (size**2 + self._columns**3)
        for first in range(0, len(spans), stride):
            some = slice(first, first + stride)
            loglik += margins(
                *(beta, covariance, self.layout.entries, self._owner, rows, spans[some], expected),
                *(products[some] if keep else products, scores[some], information),
            )
            count_integrals(min(stride * WIDTH, len(self.rotated.lane) - first * WIDTH))
        return Margins(loglik, scores, information, products)

    def start(self) -> Floats:
        """From Fisher scoring in the natural parameters, which balanced data need only once."""
        guesses = [item.outcome.start(item.rows) for item in self.observed]
        sds = [
            sd / 3 if slope else sd
            for (_, sd), item in zip(guesses, self.observed, strict=True)
            for slope in range(item.rows.random.shape[1])
        ]
        beta = np.concatenate([own[:-1] for own, _ in guesses])
        root = np.diag(sds + [math.exp(own[-1]) for own, _ in guesses])
        for _ in range(_SCORING_STEPS):
            found = self.margins(beta, root @ root.T, expected=True)
            ridge = np.diag(1e-8 * found.information.diagonal() + 1e-3)
            step = np.linalg.solve(found.information + ridge, found.gradient)
            change = np.zeros_like(root)
            change[tuple(self.layout.entries.T)] = step[len(beta) :]
            beta, root = beta + step[: len(beta)], _moved(root, change + change.T)
        return self.layout.to_working(beta, root @ root.T)


def seconds_of(outcomes: Sequence[Outcome], subjects: int) -> float:
    """A guess at the time spent on the information of a subfit's Gaussian outcomes."""
    gaussian = [outcome for outcome in outcomes if outcome.closed_form]
    effects = sum(outcome.random.size for outcome in gaussian)
    size = sum(len(outcome.parameters) for outcome in gaussian) + effects * (effects + 1) // 2
    return size**2 * (5e-9 * subjects + 2e-9 * size)


def _moved(root: Floats, change: Floats) -> Floats:
    """A root of a covariance after a change, which is cut short where it would take too much."""
    whiten = np.linalg.inv(root)
    growth, axes = np.linalg.eigh(whiten @ change @ whiten.T)
    return root @ axes * np.sqrt(np.maximum(1 + growth, _LEAST_LEFT))
