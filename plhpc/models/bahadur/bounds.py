"""Bahadur's bounds: the correlations at which every outcome keeps a probability of 0 or more."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.models.bahadur.correlations import VisitCorrelations
from plhpc.models.bahadur.factors import batches, set_products
from plhpc.models.bahadur.imputation import all_histories
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.visit_pairs.pairs import Pairs

SLACK = 1e-6
"""A saturated model with an empty cell sits on its bound, give or take the solver's tolerance."""


@dataclass(frozen=True)
class PairBounds:
    low: Floats
    """(correlations of pairs,) as is `high`: the range that suits every subject."""
    high: Floats
    subjects: dict[int, Integers]
    """By a correlation's position, those for whom it is out of range, if there are any."""


def pair_bounds(
    correlations: VisitCorrelations, rho: Floats, series: VisitSeries, eta: Floats
) -> PairBounds:
    """Over all the pairs of a series' rows, whose linear predictors are `eta`."""
    low, high = np.full(correlations.of_pairs, -1.0), np.full(correlations.of_pairs, 1.0)
    broken = [np.empty(0, dtype=np.int64)]
    for j, k in Pairs.all(series.subjects, series.subject).batches():
        at = correlations.position(series.visit[j], series.visit[k])
        least, most = -np.exp(-abs(eta[j] + eta[k]) / 2), np.exp(-abs(eta[j] - eta[k]) / 2)
        np.maximum.at(low, at, least)
        np.minimum.at(high, at, most)
        beyond = (rho[at] < least - SLACK) | (rho[at] > most + SLACK)
        broken.append(np.unique((at * series.subjects + series.subject[j])[beyond]))
    at, subject = np.divmod(np.unique(np.concatenate(broken)), series.subjects)
    return PairBounds(low, high, {each: subject[at == each] for each in np.unique(at).tolist()})


def history_factors(
    correlations: VisitCorrelations, rho: Floats, eta: Floats
) -> Iterator[tuple[slice, Floats]]:
    """Some subjects at a time, with the factor of each of `all_histories`.

    `eta` is (subjects, visits), and NaN at the visits to be summed out.
    """
    histories = all_histories(correlations.visits)
    for subjects in batches(len(eta), correlations.visits, all_histories=True):
        signs = histories * ~np.isnan(eta[subjects, None])
        products = set_products(signs, np.nan_to_num(eta[subjects]), correlations)
        yield subjects, 1 + products @ rho[correlations.sets[1]]
