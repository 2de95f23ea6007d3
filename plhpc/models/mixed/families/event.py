"""Time to an event: proportional hazards, with a baseline that is constant between knots."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from plhpc.design import Booleans, Floats, Integers, Sample
from plhpc.errors import InputError
from plhpc.models.mixed.families.base import OutcomeRows
from plhpc.models.mixed.families.once import LOG_ROOT_2_PI, Limits, Once, normal_score, unbounded
from plhpc.models.mixed.jets import Jet
from plhpc.parameters import Parameter, quoted


@dataclass(frozen=True)
class Event(Once):
    """Its parameters are the log hazard in each interval, then the log hazard ratios.

    The response is the time of the event, or minus the time of censoring. The normal score is
    Φ⁻¹(S(T | x)), which is large for an early event. Intervals are closed on the right.
    """

    knots: tuple[float, ...] = ()

    title = "event"
    scale = "real"
    links = ("log",)
    keys = ("status", "knots", "levels")
    density = ""  # no kernel reads its rows

    @property
    def intervals(self) -> list[str]:
        ends = [f"{end:.10g}" for end in (0, *self.knots)]
        return [*(f"({low},{high}]" for low, high in pairwise(ends)), f"({ends[-1]},inf)"]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        baseline = [
            Parameter(
                f"{quoted(self.name)}:log_hazard{span}", self.name, "log_hazard", span, tested=False
            )
            for span in self.intervals
        ]
        return (*baseline, *self.fixed.coefficients(self.name, "hazard ratio")[1:])

    def equation(self, predictor: str) -> str:
        return f"hazard(t) = exp(log_hazard(t) + {predictor.removesuffix(' + b')})"

    def check(self) -> None:
        if not self.fixed.terms.intercept:
            raise InputError(
                f'The log hazards of "{self.name}" are its intercepts, so its formula cannot drop '
                'the intercept. Remove "0 +" or "- 1".'
            )

    def interval_of(self, times: Floats) -> Integers:
        return np.searchsorted(self.knots, times)

    def exposures(self, times: Floats) -> Floats:
        """(intervals, n) the time spent in each interval."""
        ends = np.array([0.0, *self.knots, math.inf])[:, None]
        return (np.minimum(times, ends[1:]) - ends[:-1]).clip(0)

    def rows(self, sample: Sample, usable: Booleans) -> OutcomeRows:
        y = sample.responses[self.name][usable]
        within = np.eye(len(self.knots) + 1)[self.interval_of(np.abs(y))]
        location = np.hstack([within, self.fixed.working(sample, usable)[:, 1:]])
        return OutcomeRows(y, np.zeros(len(y)), np.ones((len(y), 1)), location)

    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        count, theta = len(self.knots) + 1, np.zeros(len(self.parameters))
        events, exposure = (rows.y > 0) @ rows.location[:, :count], self.exposures(np.abs(rows.y))
        wait = np.abs(rows.y).sum() / (events.sum() + 1) or 1.0  # as if each had one more event
        theta[:count] = np.log((events + 1) / (exposure.sum(axis=1) + wait))
        return theta, 1.0

    def exact(self, rows: OutcomeRows) -> Booleans:
        return rows.y > 0

    def limits(self, rows: OutcomeRows, theta: Floats) -> Limits:
        count, happened = len(self.knots) + 1, self.exact(rows)
        shares = self.exposures(np.abs(rows.y)) * np.exp(theta[:count, None])
        baseline = shares.sum(axis=0)
        shares, x = shares / baseline, rows.location.T[count:]
        log_total = Jet.linear(np.log(baseline) + theta[count:] @ x, np.vstack([shares, x]))
        log_total.hessian[:count, :count] = shares * (np.eye(count)[..., None] - shares[:, None])

        score, total = normal_score("cloglog", log_total) * -1.0, np.exp(log_total.value)
        log_density = Jet.linear(rows.location @ theta, rows.location.T)
        log_density -= log_total.through(total, total, total)
        log_slope = (log_density + score * score * 0.5 + LOG_ROOT_2_PI).only(happened)
        return Limits(unbounded(score, ~happened, -math.inf), score, log_slope)

    @cached_property
    def _to_reported(self) -> Floats:
        count, matrix = len(self.knots) + 1, np.eye(len(self.parameters))
        matrix[:count, count:] = self.fixed.to_reported[0, 1:]
        matrix[count:, count:] = self.fixed.to_reported[1:, 1:]
        return matrix

    def reparameterise(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._to_reported @ theta, self._to_reported

    def predictor(self, values: Floats, sample: Sample) -> Floats:
        return self.fixed.columns(sample)[:, 1:] @ values[len(self.knots) + 1 :]

    def log_cumulative_hazard(self, values: Floats, sample: Sample, times: Floats) -> Floats:
        """(rows, times) at reported `values`."""
        baseline = special.logsumexp(
            values[: len(self.knots) + 1, None], axis=0, b=self.exposures(times)
        )
        return self.predictor(values, sample)[:, None] + baseline

    def quantile(self, values: Floats, sample: Sample, shift: Floats, score: Floats) -> Floats:
        """The times of the events, none of them censored."""
        log_hazards = values[: len(self.knots) + 1]
        level = log_hazards.mean()  # which may be far from 0, and offset by the predictor
        hazards, starts = np.exp(log_hazards - level), np.array([0.0, *self.knots])
        reached = hazards @ self.exposures(starts)
        total = -special.log_ndtr(score) * np.exp(-level - self.predictor(values, sample))
        within = np.searchsorted(reached[1:], total)
        return starts[within] + (total - reached[within]) / hazards[within]

    def expect(
        self, values: Floats, sample: Sample, variance: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        raise InputError(f'"{self.name}" is the time to an event. Use Result.survival for it.')

    def linearised(self, sample: Sample, usable: Booleans) -> tuple[Floats, Floats]:
        raise NotImplementedError("With no covariate that varies, it has no rival maximum.")

    def start_near(self, beta: Floats, noise: float) -> tuple[Floats, float]:
        raise NotImplementedError("With no covariate that varies, it has no rival maximum.")
