"""Poisson counts so large that rounding would drown the information between subjects.

The kernel finds that information, which is of order 1, as the difference of two terms as large as
a subject's total count. But with a random intercept, the total says only where the intercept lies,
and how it splits over the visits is multinomial and free of the intercept. So a huge total is
scaled down to one that still fixes the intercept, and the rest of the multinomial is added exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.families.poisson import log_peak
from plhpc.models.mixed.likelihood import Observed

_HUGE = 1e6  # a subject's total, up to which the kernel keeps five digits of its information
_BLUR = 1e-4  # the share of the intercepts' variance by which scaling may blur each of them
_ROUNDING = 5e-17  # the error in a subject's information, over the square of its total
_LARGEST_COUNT = 1e12
_LEAST_DF = 5


@dataclass(frozen=True)
class Excess:
    """What scaling took from one outcome's likelihood, over the n rows of the subjects scaled."""

    own: slice
    """Where the outcome's p coefficients are among the working coordinates."""
    subject: Integers
    counts: Floats
    """(n,) the part of each count that the kernel does not see."""
    offset: Floats
    columns: Floats
    """(p, n)"""
    constant: float

    def added_to(self, evaluation: Evaluation, theta: Floats) -> Evaluation:
        subject, counts, own = self.subject, self.counts, self.own

        def total(values: Floats) -> Floats:
            return np.bincount(subject, values).astype(float)[subject]

        eta = self.offset + theta[own] @ self.columns
        rate = np.exp((eta - total(eta) / total(np.ones(len(eta)))).clip(-300, 300))
        share = rate / total(rate)
        mean, seen = share * total(counts), counts > 0
        centred = self.columns - [total(share * column) for column in self.columns]
        log_ratio = np.log(mean[seen] / counts[seen])
        deviance = counts[seen] @ (np.expm1(log_ratio) - log_ratio) + mean[~seen].sum()

        gradient, information = evaluation.gradient.copy(), evaluation.information.copy()
        gradient[own] += centred @ (counts - mean)
        information[own, own] += (centred * mean) @ centred.T
        if (scores := evaluation.scores) is not None:
            scores = scores.copy()
            np.add.at(scores[:, own], subject, (centred * (counts - mean)).T)
        return Evaluation(
            evaluation.loglik + self.constant - deviance, gradient, information, scores
        )


def scale_down(observed: Sequence[Observed]) -> tuple[list[Observed], list[Excess]]:
    """The outcomes as the kernel should see them, and what must be added to its likelihood."""
    scaled, excesses, first = list(observed), [], 0
    for m, item in enumerate(observed):
        own = slice(first, first := first + item.rows.location.shape[1])
        if item.outcome.density != "poisson" or item.rows.y.sum() <= _HUGE:
            continue
        totals = np.bincount(item.subject, item.rows.y).astype(float)
        if item.outcome.random.names != ("Intercept",) or item.rows.y.max() > _LARGEST_COUNT:
            _refuse_if_drowned(item, totals)
        elif totals.max() > _HUGE:
            factors = (totals / max(_HUGE, 1 / (_BLUR * _between_variance(item)))).clip(1)
            scaled[m], excess = _split(item, own, totals, factors)
            excesses += [excess] if len(excess.subject) else []
    return scaled, excesses


def _split(item: Observed, own: slice, totals: Floats, factors: Floats) -> tuple[Observed, Excess]:
    """Divide each subject's counts and means by its factor."""
    rows, factor = item.rows, factors[item.subject]
    small = replace(rows, y=rows.y / factor, offset=rows.offset - np.log(factor))
    # The multinomials' heights at their peaks, and the width of the total's likelihood in b.
    constant = (log_peak(rows.y) - log_peak(small.y)).sum()
    constant -= (log_peak(totals) - log_peak(totals / factors) + np.log(factors)).sum()
    huge = factor > 1
    unseen = (rows.y - small.y)[huge]
    excess = Excess(
        own, item.subject[huge], unseen, rows.offset[huge], rows.location[huge].T, constant
    )
    return replace(item, rows=small), excess


def _between_variance(item: Observed) -> float:
    """Roughly the variance of the random intercept, from subjects' mean log rates."""
    rows, visits = item.rows, np.bincount(item.subject)
    table = [*rows.location.T, np.log(rows.y + 0.5) - rows.offset]
    means = np.array([np.bincount(item.subject, c)[visits > 0] for c in table]) / visits[visits > 0]
    beta, _, rank, _ = np.linalg.lstsq(means[:-1].T, means[-1])
    residuals, df = means[-1] - beta @ means[:-1], means.shape[1] - int(rank)
    return max(float(residuals @ residuals) / df, 1e-30) if df >= _LEAST_DF else 1.0


def _refuse_if_drowned(item: Observed, totals: Floats) -> None:
    error = _ROUNDING * math.sqrt((totals**4).sum())
    if error > 0.01 * item.outcome.response.subjects:
        kind = "the poisson family" if item.rows.y.max() > _LARGEST_COUNT else "a random slope"
        raise InputError(
            f'"{item.outcome.name}" has counts up to {item.rows.y.max():.2g}, which are too large '
            f"for {kind}: rounding would spoil the standard errors. Model its logarithm as "
            '"gaussian".'
        )
