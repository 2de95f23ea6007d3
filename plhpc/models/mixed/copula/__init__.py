"""The likelihood of two outcomes whose responses at a visit are joined by a normal copula.

`latent`, `counts` and `binomial` give the normal scores of a response's limits, `visit` joins two
responses, `subject` sums over visits and nodes, and `lattice` places the nodes. They compile on
first use.
"""

import functools
import importlib
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.objective import Evaluation
from plhpc.models.compiled.width import WIDTH
from plhpc.models.mixed.copula import fields as f
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.binomial import Binomial, unpacked
from plhpc.models.mixed.families.links import ABOVE, BELOW
from plhpc.models.mixed.integrated import strips_of
from plhpc.models.mixed.likelihood import Likelihood, Observed, lower_triangle
from plhpc.models.mixed.rho import bounded_rho

_POINTS = {0.3: 6, 0.6: 9, 0.8: 12, 0.925: 20, 0.97: 32, 1.0: 48}
"""The Gauss-Legendre points of Plackett's integral, by the largest |rho| that they serve."""
_SUBJECTS_A_CALL = {2: 2048, 3: 256, 4: 32}  # by dimension, so that signals are soon seen
_WIDEST = 60.0  # no link can tell a wider random effect from an infinite one


def load(outcomes: Sequence[Outcome]) -> tuple[Any, int, list[int]]:
    """The kernel, and the addresses of `visit` and of the outcomes' margins."""
    from plhpc.models.mixed.copula.lattice import integrate
    from plhpc.models.mixed.copula.visit import visit

    margins = []
    for outcome in outcomes:
        family, _, name = outcome.density.rpartition(".")
        module = family or ("counts" if outcome.scale == "count" else "latent")
        margins.append(getattr(importlib.import_module(f"{__name__}.{module}"), name).address)
    return integrate, visit.address, margins


class Copula(Likelihood):
    """`visits` number each outcome's rows as the sample does. Only the second may be Gaussian."""

    def __init__(
        self, observed: Sequence[Observed], subjects: int, visits: Sequence[Integers]
    ) -> None:
        super().__init__(observed)
        outcomes = [item.outcome for item in observed]
        self._integrate, self._visit, margins = load(outcomes)
        self._margins = np.array(margins)
        # A binary outcome's event is the low end of its latent value.
        self._sign = (-1.0) ** sum(outcome.scale == "binary" for outcome in outcomes)
        self._strips = np.array([_strips(item) for item in observed])

        sizes = [item.rows.location.shape[1] for item in observed]
        effects = [item.rows.random.shape[1] for item in observed]
        rows, columns = lower_triangle(self.dimension)
        owners = np.repeat([0, 2], sizes), np.repeat([0, 2], effects)[rows], [f.RHO]
        self._predictor = np.concatenate(owners)
        self._monomial = np.concatenate([np.zeros(self.own, dtype=np.int64), columns + 1, [0]])
        self._reach = np.array([effects[0] + 1, 1, self.dimension + 1, 1, 1])

        table, subject = self._table(visits)
        self._rows, self._starts, self._distinct = _distinct_subjects(table, subject, subjects)
        self._copies = np.bincount(self._distinct).astype(float)
        self._effects = np.zeros((len(self._copies), self.dimension))

    def _table(self, visits: Sequence[Integers]) -> tuple[Floats, Integers]:
        """A row for each visit with either response, as `fields` lays it out, and its subject."""
        seen, k = np.union1d(*visits), len(self._predictor)
        table, subject = (
            np.zeros((len(seen), f.DESIGN + 2 * k)),
            np.zeros(len(seen), dtype=np.int64),
        )
        random = np.zeros((len(seen), self.dimension))
        parameter, effect = f.DESIGN, 0
        for m, (item, numbers) in enumerate(zip(self.observed, visits, strict=True)):
            at, rows = np.searchsorted(seen, numbers), item.rows
            p, q = rows.location.shape[1], rows.random.shape[1]
            subject[at], random[at, effect : effect + q] = item.subject, rows.random
            table[at, f.KIND + m] = _kinds(item)
            table[at, f.RESPONSE + m], table[at, f.OFFSET + m] = rows.y, rows.offset
            table[at, parameter : parameter + p] = rows.location
            if rows.shape is not None:
                table[at, k + parameter : k + parameter + p] = rows.shape
            parameter, effect = parameter + p, effect + q
        table[:, parameter : f.DESIGN + k - 1] = random[:, lower_triangle(self.dimension)[0]]
        table[:, f.DESIGN + k - 1] = 1.0
        return table, subject

    def effects(self) -> Floats:
        return self._effects[self._distinct]

    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        from plhpc.models.mixed.copula.subject import Pair

        rho, slope, curvature = (self._sign * term for term in bounded_rho(theta[-1]))
        each, information = np.zeros((len(self._copies), len(theta))), np.zeros((len(theta),) * 2)
        pair = Pair(
            *(self._margins, self._visit, np.append(theta[:-1], rho)),
            *(self._predictor, self._monomial, self._reach, _plackett_rule(rho)),
            # A strong correlation sharpens the edges of a visit's likelihood.
            self._strips * (1 - rho**2) ** 0.25,
        )
        loglik = 0.0 if np.abs(self.factor(theta)).max() < _WIDEST else -math.inf
        names = np.zeros(2 ** min(11 + 3 * self.dimension, 22), dtype=np.int64)
        stride = _SUBJECTS_A_CALL[self.dimension]
        for first in range(0, len(each), stride):
            if math.isfinite(loglik):
                some, starts = (
                    slice(first, first + stride),
                    self._starts[first : first + stride + 1],
                )
                loglik += self._integrate(
                    *(pair, self._rows, starts, self._copies[some], precision, names),
                    *(self._effects[some], each[some], information),
                )
        if not math.isfinite(loglik + information.sum()):
            loglik, each[:], information[:] = -math.inf, 0.0, 0.0

        information += np.tril(information, -1).T
        information[-1] *= slope
        information[:, -1] *= slope
        information[-1, -1] -= curvature * (self._copies @ each[:, -1])
        each[:, -1] *= slope
        return Evaluation(
            loglik + self._log_jacobian,
            self._copies @ each,
            information,
            each[self._distinct] if scores else None,
        )


def _strips(item: Observed) -> tuple[float, float]:
    return (math.inf, math.inf) if item.outcome.closed_form else strips_of(item)


def _kinds(item: Observed) -> Integers:
    y = item.rows.y
    if item.outcome.closed_form:
        return np.full(len(y), f.POINT)
    if isinstance(item.outcome, Binomial):
        successes, trials = unpacked(y)
        return np.select(
            [successes == 0, successes == trials], [f.ONLY_UPPER, f.ONLY_LOWER], f.BOTH
        )
    if item.outcome.scale == "count":
        return np.where(y == 0, f.ONLY_UPPER, f.BOTH)
    return np.select([y == BELOW, y == ABOVE], [f.ONLY_UPPER, f.ONLY_LOWER], f.BOTH)


def _distinct_subjects(
    table: Floats, subject: Integers, subjects: int
) -> tuple[Floats, Integers, Integers]:
    """The rows of the n distinct subjects, their starts (n + 1,), and which each subject is."""
    starts, numbers = np.searchsorted(subject, np.arange(subjects + 1)), dict[bytes, int]()
    series = (table[start:stop].tobytes() for start, stop in pairwise(starts.tolist()))
    distinct = np.array([numbers.setdefault(rows, len(numbers)) for rows in series], dtype=np.int64)
    first = np.unique(distinct, return_index=True)[1]
    kept = table[np.isin(subject, first)]
    return kept, np.append(0, np.diff(starts)[first].cumsum()), distinct


@functools.cache
def _legendre(points: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(points)


def _plackett_rule(rho: float) -> Floats:
    """(points, 3, WIDTH) c, such that Φ₂(a, b) - Φ(a) Φ(b) = Σ c₂ exp(c₀ ab - c₁ (a² + b²))."""
    nodes, weights = _legendre(next(n for reach, n in _POINTS.items() if abs(rho) <= reach))
    half = math.asin(rho) / 2
    r = np.sin(half * (nodes + 1))
    rule = np.column_stack([r / (1 - r**2), 0.5 / (1 - r**2), half * weights / (2 * math.pi)])
    return rule[:, :, None].repeat(WIDTH, axis=2)
