"""The likelihood by numerical integration: the Python side of the kernel."""

import functools
import importlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.links import LINKS
from plhpc.models.mixed.kernel.records import DESIGN, MOST_POINTS, OFFSET, OUTCOME, WIDTH
from plhpc.models.mixed.likelihood import Likelihood, Observed
from plhpc.models.mixed.packing import Packed
from plhpc.pulse import count_integrals

# A Gaussian outcome's integrand is a normal density times a polynomial of degree 4 at most, so
# three Gauss-Hermite points on that density give its closed form, to rounding.
_CLOSED_FORM_POINTS = 3
_BATCHES_A_CALL = (2048, 256, 16, 8)  # at most, by the effects that are integrated numerically
_OBLIQUE = 1.25  # with slopes, sharp edges cross a table's rows at all phases, so errors cancel
_COARSE = 1.9
_STRIPS = "strip_of_one", "strip_of_many"  # they set the step at large deviations
_BRIEF = 0.2  # seconds
_MANY = 100  # the trials of one subject that a density's STRIP allows for
_WIDEST = 60.0  # no link can tell a wider random effect from an infinite one


def density_of(outcome: Outcome) -> ModuleType:
    """The outcome's compiled density. The first use compiles or loads it."""
    return importlib.import_module(f"plhpc.models.mixed.densities.{outcome.density}")


def strips_of(item: Observed) -> tuple[float, float]:
    """The density's STRIP, narrowed for a link with a light tail if a subject has many trials."""
    outcome = item.outcome
    one, many = density_of(outcome).STRIP
    if outcome.link not in LINKS or not (power := LINKS[outcome.link].sharpening):
        return one, many
    most = np.bincount(item.subject, outcome.trials(item.rows)).max(initial=_MANY)
    share = math.log(_MANY, most) ** power
    return share * one, share * many


@functools.cache
def _hermite(points: int) -> tuple[Floats, Floats]:
    abscissae, weights = np.polynomial.hermite_e.hermegauss(points)
    return abscissae, np.log(weights) + abscissae**2 / 2


@functools.cache
def _hermite_rules() -> tuple[Floats, Floats]:
    """Row i holds the rule of i points."""
    abscissae, log_weights = np.zeros((2, MOST_POINTS + 1, MOST_POINTS))
    for points in range(1, MOST_POINTS + 1):
        abscissae[points, :points], log_weights[points, :points] = _hermite(points)
    return abscissae, log_weights


def factorises(outcomes: Sequence[Outcome], points: int) -> bool:
    """Whether these are a pair with slopes, which the factorised kernel integrates."""
    if points or len(outcomes) != 2 or all(outcome.closed_form for outcome in outcomes):
        return False
    return max(outcome.random.size for outcome in outcomes) == 2


def kernel_of(factorised: bool) -> Callable[..., float]:
    """The compiled integral. The first use compiles or loads it."""
    package = "plhpc.models.mixed.kernel.factorised" if factorised else "plhpc.models.mixed.kernel"
    return importlib.import_module(f"{package}.integrate").integrate


def _brief_calls(batches: int, most: int) -> Iterator[slice]:
    """Slices of the batches, which grow while each takes little time. No sum depends on them."""
    first, size = 0, 1 + most // 64
    while first < batches:
        began = time.perf_counter()
        yield slice(first, first + size)
        growth = min(8.0, _BRIEF / (time.perf_counter() - began + 1e-6))
        first, size = first + size, min(most, math.ceil(size * growth))


class Integrated(Likelihood):
    """Evaluates by the lattice rule, or else by `points` adaptive Gauss-Hermite points.

    Outcomes with a closed form must come last, to be integrated given all the others.
    """

    _whole_rows = False
    """Whether derivatives are also taken in the entries of L above its diagonal."""

    def __init__(self, observed: Sequence[Observed], packed: Packed, points: int = 0) -> None:
        super().__init__(observed)
        self.packed, self.points = packed, points
        records, own, rows_of_factor = [], list[int](), list[int]()
        parameter = effect = score = 0
        self._abscissae = np.zeros((len(observed), max(points, _CLOSED_FORM_POINTS)))
        self._log_weights = self._abscissae.copy()
        for m, item in enumerate(observed):
            p, q = item.rows.location.shape[1], item.rows.random.shape[1]
            end = self.dimension if self._whole_rows else effect + q
            module = density_of(item.outcome)
            count = _CLOSED_FORM_POINTS if item.outcome.closed_form else points
            if count:
                self._abscissae[m, :count], self._log_weights[m, :count] = _hermite(count)
            head = module.density.address, item.rows.shape is not None, p, q
            records.append((*head, parameter, effect, end, score, count, *strips_of(item)))
            own += range(score, score + p)
            for a in range(q):
                row = range(score + p + a * end, score + p + (a + 1) * end)
                rows_of_factor += row if self._whole_rows else row[: effect + a + 1]
            parameter, effect, score = parameter + p, effect + q, score + p + q * end

        self._records = np.array(records, dtype=OUTCOME)
        self.factorised = factorises([item.outcome for item in observed], points)
        if self.factorised:
            self._abscissae, self._log_weights = _hermite_rules()
            for strip in _STRIPS:
                self._records[strip][self._records["q"] > 1] *= _OBLIQUE
        self._used = np.array(own + rows_of_factor)
        self._upper = (
            np.minimum.outer(self._used, self._used),
            np.maximum.outer(self._used, self._used),
        )
        self._lasts = self._records["parameter"] + self._records["p"] - 1
        self._numerical = sum(o.rows.random.shape[1] for o in observed if not o.outcome.closed_form)
        self._stride = _BATCHES_A_CALL[min(self._numerical, 4) - 1]
        self._scores = np.zeros((len(packed.spans), score, WIDTH))
        self._effects = np.zeros((len(packed.spans), effect, WIDTH))

    def coarsen(self) -> None:
        """Pass over sharp edges, or else a start with slopes could cost more than its subfit."""
        for strip in _STRIPS:
            self._records[strip] = _COARSE * self._records[strip].clip(1.0)

    def effects(self) -> Floats:
        return self.packed.by_subject(self._effects)

    def _integrate(self, theta: Floats, factors: Floats, precision: float, apart: bool) -> Floats:
        """The kernel's totals for its (1 or B, d, d, WIDTH) `factors`, by batch if `apart`.

        They are NaN at an impossible point. Each call is short, so that signals are soon seen.
        """
        packed, size = self.packed, self._scores.shape[1] + 1
        totals = np.zeros((len(packed.spans) if apart else 1, size, size, WIDTH))
        possible = np.abs(factors[:, : self._numerical]).max(initial=0) < _WIDEST
        for some in _brief_calls(len(packed.spans), self._stride):
            possible = possible and kernel_of(self.factorised)(
                *(self._records, packed.rows, packed.spans[some], packed.copies[some], theta),
                factors[some] if len(factors) > 1 else factors,
                *(0.0 if self.points else precision, self._abscissae, self._log_weights),
                *(self._effects[some], self._scores[some], totals[some] if apart else totals),
            )
            count_integrals(int(packed.copies[some].sum()))
        if not (possible and math.isfinite(totals[:, -1, -1].sum())):
            totals[:], self._effects[:], self._scores[:] = math.nan, 0.0, 0.0
        return totals

    def each(
        self, own: Floats, means: Floats, factors: Floats, precision: float
    ) -> tuple[Floats, Floats, Floats] | None:
        """Each subject's log-likelihood (n,), scores (n, k) and information (n, k, k).

        Its effects are b = means + factors @ z, for (n, d) `means` and lower triangular (n, d, d)
        `factors`. The k parameters are the outcomes' `own`, then the subject's factor by rows. The
        rows must be packed with `merge=False`. An impossible point gives None.
        """
        packed, rows = self.packed, self.packed.rows
        offsets, lanes = rows[:, OFFSET].copy(), packed.by_lane(means)
        batch = np.repeat(np.arange(len(lanes)), packed.spans[:, -1] - packed.spans[:, 0])
        which = np.tile(np.arange(len(self._records)), len(lanes))
        which = np.repeat(which, np.diff(packed.spans).ravel())
        for m, record in enumerate(self._records):
            mine = np.flatnonzero(which == m)
            for a in range(record["q"]):
                shift = rows[mine, DESIGN + a] * lanes[batch[mine], record["effect"] + a]
                rows[mine, OFFSET] += shift
        try:
            totals = self._integrate(own, packed.by_lane(factors), precision, apart=True)
        finally:
            rows[:, OFFSET] = offsets
        if math.isnan(totals[0, -1, -1, 0]):
            return None
        totals = packed.by_subject(totals)
        logliks, scores = totals[:, -1, -1], totals[:, self._used, -1]
        information = totals[:, *self._upper]
        for item, last in zip(self.observed, self._lasts, strict=True):
            count = functools.partial(np.bincount, item.subject, minlength=len(totals))
            logliks += item.outcome.log_jacobian * count()
            if constant := item.outcome.constant(item.rows.y, own[: last + 1]):
                logliks += count(constant[0])
                scores[:, last] += count(constant[1])
                information[:, last, last] -= count(constant[2])
        return logliks, scores, information

    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        """With Gauss-Hermite points, `information` is only the scores' outer product."""
        factors = np.repeat(self.factor(theta)[None, :, :, None], WIDTH, axis=3)
        totals = self._integrate(theta, factors, precision, apart=False)[0].sum(axis=2)
        if math.isnan(totals[-1, -1]):
            totals[:], totals[-1, -1] = 0.0, -math.inf
        loglik, gradient, information = totals[-1, -1], totals[self._used, -1], totals[self._upper]
        each = self.packed.by_subject(self._scores[:, self._used]) if scores else None

        for item, last in zip(self.observed, self._lasts, strict=True):
            if constant := item.outcome.constant(item.rows.y, theta[: last + 1]):
                loglik += constant[0].sum()
                gradient[last] += constant[1].sum()
                information[last, last] -= constant[2].sum()
                if each is not None:
                    each[:, last] += np.bincount(item.subject, constant[1], len(each))
        return Evaluation(loglik + self._log_jacobian, gradient, information, each)
