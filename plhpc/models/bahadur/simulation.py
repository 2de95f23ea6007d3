"""Binary series with given means and correlations.

Correlations of pairs do not fix a distribution. Given only those, each response is drawn with a
probability that is linear in the earlier ones (Qaqish's conditional linear family), which is the
first-order Markov chain when correlations multiply along the series. Given any of higher order,
the draw is from Bahadur's distribution itself.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from plhpc.design import Floats, Integers, Sample
from plhpc.errors import InputError
from plhpc.models.bahadur.bounds import history_factors, pair_bounds
from plhpc.models.bahadur.correlations import MOST_FULL_VISITS, VisitCorrelations
from plhpc.models.bahadur.factors import standardised
from plhpc.models.bahadur.imputation import all_histories
from plhpc.models.bahadur.series import VisitSeries, place
from plhpc.models.bahadur.structure import Structure
from plhpc.models.truth import check_truth

_ROUNDING = 1e-9


def complete_truth(structure: Structure, values: Mapping[str, float]) -> dict[str, float]:
    """Add the correlations left out: a pair's as in a Markov chain, and higher ones as zero.

    If no higher one is given they all stay unknown, for then they depend on the covariates.
    """
    structure = _widest(structure)
    correlations = structure.correlations
    pairs = [p.name for p in correlations.parameters[: correlations.of_pairs]]
    higher = [p.name for p in correlations.parameters[len(pairs) :]]
    optional = [*structure.working, *(p.kind for p in correlations.parameters)]
    check_truth(values, structure.parameters, optional)
    known = dict(values)

    def name(j: int, k: int) -> str:
        return pairs[int(correlations.position(np.array(j), np.array(k)))]

    last = 1 if correlations.pattern == "exchangeable" else correlations.visits - 1
    for k in range(1, last + 1):
        if name(k - 1, k) not in known:
            raise InputError(f"There is no true value for {name(k - 1, k)}.")
        for j in range(k - 1):
            known.setdefault(name(j, k), known[name(j, k - 1)] * known[name(k - 1, k)])
    for pair in pairs:
        if abs(known[pair]) >= 1:
            raise InputError(f"The true value of {pair} must lie between -1 and 1.")
    if any(each in known for each in higher):
        known = dict.fromkeys(higher, 0.0) | known
    return known


def draw(
    structure: Structure, truth: Mapping[str, float], sample: Sample, rng: np.random.Generator
) -> Floats:
    """(rows,) from a complete truth; NaN off the schedule, or where a covariate is missing."""
    correlations = _widest(structure).correlations
    own = structure.parameters[structure.spans["mean"]]
    eta = structure.mean.columns(sample) @ np.array([truth[p.name] for p in own], dtype=float)
    rho = np.array([truth[p.name] for p in correlations.parameters if p.name in truth])
    rows, visit = place(sample, ~np.isnan(eta), structure.times)
    kept = ~np.isnan(eta[rows]) & (visit < correlations.visits)
    rows, visit = rows[kept], visit[kept]
    present, blank = np.ones(len(rows), dtype=bool), np.zeros(len(rows))
    series = VisitSeries(
        sample.subjects, correlations.visits, sample.subject[rows], visit, rows, present, blank
    )
    _check_pairs(correlations, rho, series, eta[rows])
    method = _from_bahadur if len(rho) > correlations.of_pairs else _from_linear_family
    drawn = np.full(len(eta), np.nan)
    drawn[rows] = method(correlations, rho, series, eta[rows], rng)
    return drawn


def _widest(structure: Structure) -> Structure:
    """What can be simulated does not depend on the method of fitting."""
    short = structure.correlations.visits <= MOST_FULL_VISITS
    return replace(structure, correlations=replace(structure.correlations, full=short))


def _check_pairs(
    correlations: VisitCorrelations, rho: Floats, series: VisitSeries, eta: Floats
) -> None:
    bounds = pair_bounds(correlations, rho, series, eta)
    for at in bounds.subjects:
        raise InputError(
            f"The true {correlations.parameters[at].name} = {rho[at]:g} is outside Bahadur's "
            f"bounds: these means allow {bounds.low[at]:.3g} to {bounds.high[at]:.3g}."
        )


def _from_linear_family(
    correlations: VisitCorrelations,
    rho: Floats,
    series: VisitSeries,
    eta: Floats,
    rng: np.random.Generator,
) -> Floats:
    uniforms, drawn = rng.random(len(eta)), np.empty(len(eta))
    for rows in _alike(series):
        slopes = _regressions(correlations, rho, series.visit[rows[0]])
        mean = expit(eta[rows])
        sd = np.sqrt(mean * expit(-eta[rows]))
        low, high = (standardised(np.array(sign), eta[rows]) for sign in (-1.0, 1.0))
        # Every history is checked, so that whether the truth is refused never depends on the seed.
        up, down = slopes.clip(min=0).T, slopes.clip(max=0).T
        least = mean + sd * (low @ up + high @ down)
        most = mean + sd * (high @ up + low @ down)
        if least.min() < -_ROUNDING or most.max() > 1 + _ROUNDING:
            raise _impossible(correlations)
        residuals = np.zeros(rows.shape)
        for k, row in enumerate(rows.T):
            probability = mean[:, k] + sd[:, k] * (residuals[:, :k] @ slopes[k, :k])
            drawn[row] = uniforms[row] < probability
            residuals[:, k] = np.where(drawn[row], high[:, k], low[:, k])
    return drawn


def _alike(series: VisitSeries) -> list[Integers]:
    """(subjects, visits) the rows of each group of subjects who have the same visits."""
    lengths = series.lengths
    starts, groups = lengths.cumsum() - lengths, []
    for length in np.unique(lengths[lengths > 0]):
        rows = starts[lengths == length, None] + np.arange(length)
        if length == series.visits:
            groups.append(rows)
            continue
        kind = np.unique(series.visit[rows], axis=0, return_inverse=True)[1].ravel()
        groups += np.split(rows[np.argsort(kind, kind="stable")], np.bincount(kind).cumsum()[:-1])
    return groups


def _regressions(correlations: VisitCorrelations, rho: Floats, visits: Integers) -> Floats:
    """Row k holds the slopes of the standardised response k on the earlier ones."""
    matrix, (j, k) = np.eye(len(visits)), np.triu_indices(len(visits), 1)
    matrix[k, j] = matrix[j, k] = rho[correlations.position(visits[j], visits[k])]
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise _impossible(correlations) from None
    identity = np.eye(len(visits))
    return identity - solve_triangular(root / root.diagonal(), identity, lower=True)


def _from_bahadur(
    correlations: VisitCorrelations,
    rho: Floats,
    series: VisitSeries,
    eta: Floats,
    rng: np.random.Generator,
) -> Floats:
    signs, uniforms = all_histories(series.visits), rng.random(series.subjects)
    table = np.full((series.subjects, series.visits), np.nan)
    table[series.subject, series.visit] = eta
    chosen = np.empty(series.subjects, dtype=np.int64)
    for subjects, factors in history_factors(correlations, rho, table):
        if factors.min() < -_ROUNDING:
            raise _impossible(correlations)
        probabilities = factors * expit(signs * np.nan_to_num(table[subjects, None])).prod(axis=2)
        chosen[subjects] = (probabilities.cumsum(axis=1)[:, :-1] <= uniforms[subjects, None]).sum(
            axis=1
        )
    return (signs[chosen[series.subject], series.visit] + 1) / 2


def _impossible(correlations: VisitCorrelations) -> InputError:
    return InputError(
        f'The true correlations of "{correlations.outcome}" cannot be drawn together at these '
        "means: some series would have a negative probability. Make them smaller."
    )
