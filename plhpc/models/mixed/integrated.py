"""The likelihood by numerical integration: the Python side of the kernel."""

import functools
import importlib
import math
from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType

import numpy as np

from plhpc.design import Floats
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.kernel.records import OUTCOME, WIDTH
from plhpc.models.mixed.likelihood import Likelihood, Observed
from plhpc.models.mixed.packing import Packed

# A Gaussian outcome's integrand is a normal density times a polynomial of degree 4 at most, so
# three Gauss-Hermite points on that density give its closed form, to rounding.
_CLOSED_FORM_POINTS = 3
_WIDEST = 60.0  # no link can tell a wider random effect from an infinite one


def density_of(outcome: Outcome) -> ModuleType:
    """The outcome's compiled density. The first use compiles or loads it."""
    return importlib.import_module(f"plhpc.models.mixed.densities.{outcome.density}")


@functools.cache
def _hermite(points: int) -> tuple[Floats, Floats]:
    abscissae, weights = np.polynomial.hermite_e.hermegauss(points)
    return abscissae, np.log(weights) + abscissae**2 / 2


class Integrated(Likelihood):
    """Evaluates by the lattice rule, or else by `points` adaptive Gauss-Hermite points.

    Outcomes with a closed form must come last, to be integrated given all the others.
    """

    def __init__(self, observed: Sequence[Observed], packed: Packed, points: int = 0) -> None:
        super().__init__(observed)
        self.packed, self.points = packed, points
        records, own, rows_of_factor = [], list[int](), list[int]()
        parameter = effect = score = 0
        self._abscissae = np.zeros((len(observed), max(points, _CLOSED_FORM_POINTS)))
        self._log_weights = self._abscissae.copy()
        for m, item in enumerate(observed):
            p, q = item.rows.location.shape[1], item.rows.random.shape[1]
            end, module = effect + q, density_of(item.outcome)
            count = _CLOSED_FORM_POINTS if item.outcome.closed_form else points
            if count:
                self._abscissae[m, :count], self._log_weights[m, :count] = _hermite(count)
            head = module.density.address, item.rows.shape is not None, p, q
            records.append((*head, parameter, effect, end, score, count, *module.STRIP))
            own += range(score, score + p)
            for a in range(q):
                rows_of_factor += range(score + p + a * end, score + p + a * end + effect + a + 1)
            parameter, effect, score = parameter + p, end, score + p + q * end

        self._records = np.array(records, dtype=OUTCOME)
        self._used = np.array(own + rows_of_factor)
        self._lasts = self._records["parameter"] + self._records["p"] - 1
        self._numerical = sum(o.rows.random.shape[1] for o in observed if not o.outcome.closed_form)
        self._scores = np.empty((len(packed.spans), score, WIDTH))
        self._effects = np.zeros((len(packed.spans), effect, WIDTH))

    def alone(self, m: int) -> "Integrated":
        spans = np.ascontiguousarray(self.packed.spans[:, m : m + 2])
        return Integrated(self.observed[m : m + 1], replace(self.packed, spans=spans))

    def effects(self) -> Floats:
        return self.packed.by_subject(self._effects)

    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        """With Gauss-Hermite points, `information` is only the scores' outer product."""
        from plhpc.models.mixed.kernel.integrate import integrate

        packed, used, factor = self.packed, self._used, self.factor(theta)
        size = self._scores.shape[1]
        gradient, information = np.zeros(size), np.zeros((size, size))
        loglik = -math.inf
        if np.abs(factor[: self._numerical]).max(initial=0) < _WIDEST:
            loglik = integrate(
                *(self._records, packed.rows, packed.spans, packed.copies, theta, factor),
                *(0.0 if self.points else precision, self._abscissae, self._log_weights),
                *(self._effects, self._scores, gradient, information),
            )
        if not math.isfinite(loglik):
            loglik, self._effects[:], self._scores[:] = -math.inf, 0.0, 0.0
        gradient, information = gradient[used], information[used][:, used]
        each = packed.by_subject(self._scores[:, used]) if scores else None

        for item, last in zip(self.observed, self._lasts, strict=True):
            if constant := item.outcome.constant(item.rows.y, theta[: last + 1]):
                loglik += constant[0].sum()
                gradient[last] += constant[1].sum()
                information[last, last] -= constant[2].sum()
                if each is not None:
                    each[:, last] += np.bincount(item.subject, constant[1], len(each))
        return Evaluation(loglik + self._log_jacobian, gradient, information, each)
