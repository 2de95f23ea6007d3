"""One subject's likelihood at eight values of its standardised random effects z, and their sums.

Every predictor is linear in the monomials (1, z). Each working parameter moves the predictors of
one outcome, or rho, in proportion to one monomial.
"""

from typing import Any, NamedTuple

from plhpc.models.compiled.cache import allocating, inline, part
from plhpc.models.compiled.lanes import Lanes, fill, total
from plhpc.models.compiled.tables import Table, call, scratch, shifted
from plhpc.models.mixed.copula import fields as f


class Pair(NamedTuple):
    """What all subjects share, for k parameters and d random effects."""

    margins: Any
    """(2,) the addresses of the outcomes' margins."""
    visit: int
    """The address of `visit`."""
    theta: Any
    """(k,) with rho itself last."""
    predictor: Any
    """(k,) the first predictor that each parameter moves."""
    monomial: Any
    """(k,) 0 for 1, and j + 1 for z_j."""
    reach: Any
    """(5,) how many leading monomials each predictor involves."""
    rule: Any
    """(points, 3, WIDTH) the coefficients and weights of Plackett's integral."""
    strips: Any
    """(2, 2) by outcome, how far the likelihood of one visit and of many stays smooth in eta."""


class Work(NamedTuple):
    """Room for a subject of up to T visits."""

    loadings: Any
    """(T, 4, d + 1) the monomials' coefficients in each eta and tau."""
    rule: Table
    z: Table
    """(d + 1,) the monomials at the nodes in hand."""
    limits: Table
    derivatives: Table
    """(T, 6, 5) of each visit at those nodes."""
    score: Table
    """(k,) at those nodes."""
    weighted: Table
    """(d + 1, d + 1) the products of monomials there, times the nodes' weights."""
    moments: Table
    """(T, 5, 5, d + 1, d + 1) weighted sums of second derivatives times two monomials."""
    products: Table
    """(k + 1, k) weighted sums of the scores' products, and last of the scores."""
    mass: Table
    """(d + 1,) weighted sums of the monomials."""


@allocating
def make_work(owner: list[Any], loadings: Any, rule: Table, k: int) -> Work:
    visits, n, p = len(loadings), loadings.shape[2], f.PREDICTORS
    return Work(
        loadings,
        rule,
        scratch(owner, (n,)),
        scratch(owner, (4, f.FIELDS)),
        scratch(owner, (visits, p + 1, p)),
        scratch(owner, (k,)),
        scratch(owner, (n, n)),
        scratch(owner, (visits, p, p, n, n)),
        scratch(owner, (k + 1, k)),
        scratch(owner, (n,)),
    )


@inline
def _coefficient(pair: Pair, row: Any, parameter: int, shape: int) -> float:
    """A parameter's coefficient in its outcome's eta, or with `shape` = 1 in its tau."""
    return row[f.DESIGN + shape * len(pair.theta) + parameter]


@part
def begin(pair: Pair, rows: Any, work: Work) -> None:
    """Take up a subject: find its loadings, and clear the sums."""
    k, n = len(pair.theta), work.loadings.shape[2]
    for t in range(len(rows)):
        for p in range(4):
            for j in range(n):
                work.loadings[t, p, j] = rows[t, f.OFFSET + p // 2] if j == 0 and p % 2 == 0 else 0
        for a in range(k - 1):
            for shape in range(2):
                term = pair.theta[a] * _coefficient(pair, rows[t], a, shape)
                work.loadings[t, pair.predictor[a] + shape, pair.monomial[a]] += term
        for p in range(f.PREDICTORS):
            for q in range(p + 1):
                for i in range(pair.reach[p]):
                    for j in range(pair.reach[q]):
                        work.moments[t, p, q, i, j] = 0.0
    for a in range(k + 1):
        for b in range(k):
            work.products[a, b] = 0.0
    for j in range(n):
        work.mass[j] = 0.0
    work.z[0] = 1.0


@part
def log_posterior(pair: Pair, rows: Any, work: Work) -> Lanes:
    """The log of the likelihood times exp(-z'z / 2) at `work.z`, keeping the derivatives."""
    value, rho = fill(0.0), pair.theta[-1]
    for j in range(1, work.loadings.shape[2]):
        value -= 0.5 * work.z[j] * work.z[j]
    for t in range(len(rows)):
        for m in range(2):
            limits, kind = shifted(work.limits, 2 * m), int(rows[t, f.KIND + m])
            for side in range(2):
                for field in range(f.FIELDS):
                    limits[side, field] = 0.0
            if kind != f.ABSENT:
                eta, tau = fill(0.0), work.loadings[t, 2 * m + 1, 0]
                for j in range(pair.reach[2 * m]):
                    eta += work.loadings[t, 2 * m, j] * work.z[j]
                call(pair.margins[m], (limits, rows[t, f.RESPONSE + m], kind, eta, tau))
        kinds, points = (int(rows[t, f.KIND]), int(rows[t, f.KIND + 1])), len(pair.rule)
        value += call(
            pair.visit,
            (work.limits, kinds[0], kinds[1], rho, work.rule, points, work.derivatives[t]),
        )
    return value


@part
def accumulate(pair: Pair, rows: Any, work: Work, weight: Lanes) -> None:
    """Add the nodes of the last `log_posterior` to the sums."""
    k, n = len(pair.theta), work.loadings.shape[2]
    for i in range(n):
        work.mass[i] += weight * work.z[i]
        for j in range(n):
            work.weighted[i, j] = weight * work.z[i] * work.z[j]
    for a in range(k):
        score, p = fill(0.0), pair.predictor[a]
        for t in range(len(rows)):
            for shape in range(2):
                coefficient = _coefficient(pair, rows[t], a, shape)
                if coefficient != 0.0:
                    score += coefficient * work.derivatives[t, f.GRADIENT, p + shape]
        work.score[a] = score * work.z[pair.monomial[a]]
        score = weight * work.score[a]
        work.products[k, a] += score
        for b in range(a + 1):
            work.products[a, b] += score * work.score[b]
    for t in range(len(rows)):
        for p in range(f.PREDICTORS):
            for q in range(p + 1):
                second, moments = work.derivatives[t, p, q], work.moments[t, p, q]
                for i in range(pair.reach[p]):
                    for j in range(pair.reach[q]):
                        moments[i, j] += second * work.weighted[i, j]


@part
def _second_derivative(pair: Pair, rows: Any, work: Work, a: int, b: int) -> Lanes:
    """The weighted sum over nodes of the log-likelihood's second derivative in two parameters."""
    second, i, j = fill(0.0), pair.monomial[a], pair.monomial[b]
    for t in range(len(rows)):
        for shape_a in range(2):
            for shape_b in range(2):
                left = _coefficient(pair, rows[t], a, shape_a)
                product = left * _coefficient(pair, rows[t], b, shape_b)
                if product != 0.0:
                    p, q = pair.predictor[a] + shape_a, pair.predictor[b] + shape_b
                    moment = work.moments[t, q, p, j, i] if q > p else work.moments[t, p, q, i, j]
                    second += product * moment
    return second


@part
def finish(pair: Pair, rows: Any, work: Work, copies: float, scores: Any, information: Any) -> None:
    """Write the subject's scores, and add to the lower triangle of the information.

    That is Louis's: the posterior mean of the negative Hessian, less the scores' covariance.
    """
    k, scale = len(pair.theta), 1.0 / total(work.mass[0])
    for a in range(k):
        scores[a] = scale * total(work.products[k, a])
        for b in range(a + 1):
            second = total(work.products[a, b] + _second_derivative(pair, rows, work, a, b))
            information[a, b] += copies * (scores[a] * scores[b] - scale * second)
