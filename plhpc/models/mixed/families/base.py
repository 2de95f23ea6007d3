"""What every family of outcome provides, with the plain regression that most of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from plhpc.design import Booleans, Floats, OutcomeSummary, Sample
from plhpc.errors import InputError
from plhpc.models.basis import Basis
from plhpc.parameters import Parameter, quoted

# Errors on the reported scale lose digits as the fourth power of this condition number.
_WORST_CONDITION = 1e4


@dataclass(frozen=True)
class OutcomeRows:
    """An outcome's n usable rows, as its density reads them.

    Each density is a function of y and two linear predictors. Random effects enter only the first:

        eta = offset + location @ theta + random @ b        tau = shape @ theta
    """

    y: Floats
    """(n,)"""
    offset: Floats
    """(n,)"""
    random: Floats
    """(n, q)"""
    location: Floats
    """(n, p)"""
    shape: Floats | None = None
    """(n, p), for a density that has a second predictor."""


@dataclass(frozen=True)
class Outcome(ABC):
    """One outcome of a mixed model. It has p parameters of its own, and q random effects."""

    response: OutcomeSummary
    link: str
    convention: Literal["r", "sas"]
    rivals: Sequence[Mapping[str, Any]] = field(default=(), compare=False)
    """Further starts, from `strata.rival_starts`, if it may have two maxima."""

    title: ClassVar[str]
    scale: ClassVar[Literal["ordinal", "binary", "count", "real"]]
    links: ClassVar[tuple[str, ...]]
    """The default comes first."""
    keys: ClassVar[tuple[str, ...]] = ()
    """Which of "levels", "thresholds", "offset" and "trials" apply."""
    closed_form: ClassVar[bool] = False
    """Whether it is normal, with no offset and log sigma last, as `ClosedForm` assumes."""
    needs_repeats: ClassVar[bool] = True
    """Whether only repeated visits can tell a random intercept from the rows' own noise."""

    @property
    def name(self) -> str:
        return self.response.outcome

    @cached_property
    def fixed(self) -> Basis:
        return Basis.of(self.response.terms["fixed"])

    @cached_property
    def random(self) -> Basis:
        return Basis.of(self.response.terms["random"])

    @cached_property
    def effects(self) -> tuple[str, ...]:
        """Labels of the random effects."""
        intercept = int(self.random.terms.intercept)
        slopes = tuple(f"{quoted(self.name)}:{term}" for term in self.random.names[intercept:])
        return (quoted(self.name),) * intercept + slopes

    @property
    def unit(self) -> float:
        """One working unit of the linear predictor, in reported units."""
        return 1.0

    @property
    def log_jacobian(self) -> float:
        """What each row's log density gains in going from working to reported units."""
        return -float(np.log(self.unit))

    @property
    def noise_variance(self) -> float:
        """That of the `linearised` response given the effects, if the family fixes it."""
        return np.inf

    @property
    @abstractmethod
    def density(self) -> str:
        """The module in `densities` that evaluates its rows."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """Its own p parameters."""

    @abstractmethod
    def equation(self, predictor: str) -> str:
        """Its line of the model, given how to write the linear predictor."""

    @abstractmethod
    def start(self, rows: OutcomeRows) -> tuple[Floats, float]:
        """Working parameters (p,), and a working deviation for the random intercept."""

    @abstractmethod
    def linearised(self, sample: Sample, usable: Booleans) -> tuple[Floats, Floats]:
        """Working columns (c, n) and a response (n,) whose linear model imitates this one."""

    @abstractmethod
    def start_near(self, beta: Floats, noise: float) -> tuple[Floats, float]:
        """Working parameters (p,) like that linear model's (c,) coefficients and residual sd.

        Also gives the working size of one unit of its response.
        """

    @abstractmethod
    def rows(self, sample: Sample, usable: Booleans) -> OutcomeRows:
        """The rows chosen, on the working scale."""

    @abstractmethod
    def draw(
        self, values: Floats, sample: Sample, shift: Floats, rng: np.random.Generator
    ) -> Floats:
        """(rows,) responses, at reported `values` (p,) and random parts z'b of `shift` (rows,)."""

    @abstractmethod
    def quantile(self, values: Floats, sample: Sample, shift: Floats, score: Floats) -> Floats:
        """(rows,) the responses, as in `draw`, that have these standard normal scores (rows,)."""

    @abstractmethod
    def expect(
        self, values: Floats, sample: Sample, variance: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        """(rows, levels or 1) probabilities or means, over z'b of mean `shift` and `variance`."""

    def exceedance(self, values: Floats, sample: Sample, shift: Floats, y: Floats) -> Floats:
        """P(Y > y) for counts y (rows,) from 0, given random parts z'b of `shift` (..., rows)."""
        raise NotImplementedError("Only counts have no finite list of probabilities to sum.")

    def reparameterise(self, theta: Floats) -> tuple[Floats, Floats]:
        """Reported values (p,) of working parameters, and their derivative (p, p).

        A zero on the derivative's diagonal marks a parameter on its boundary.
        """
        return self.fixed.to_reported @ theta, self.fixed.to_reported

    def to_working(self, values: Floats) -> Floats:
        """The inverse of `reparameterise`."""
        return np.linalg.inv(self.reparameterise(np.ones(len(values)))[1]) @ values

    def admits(self, rows: OutcomeRows, theta: Floats) -> bool:
        """Whether these working parameters (p,) are possible ones."""
        return True

    def noise(self, theta: Floats) -> float:
        """The working size of a row's own noise, beside which a random effect may be negligible."""
        return 1.0

    def constant(self, y: Floats, theta: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The part of each row's log density that `density` leaves out, being free of eta.

        Gives it (n,), and its first and second derivatives (n,) in the last parameter.
        """
        return None

    def trials(self, rows: OutcomeRows) -> Floats:
        """(n,) how many responses each row stands for."""
        return np.ones(len(rows.y))

    def offset(self, sample: Sample) -> Floats:
        """(rows,)"""
        if terms := self.response.terms.get("offset"):
            return sample.matrices[terms.formula].sum(axis=1)
        return np.zeros(len(sample.subject))

    def predictor(self, values: Floats, sample: Sample) -> Floats:
        """(rows,) x'β and the offset, at reported `values`."""
        return self.fixed.columns(sample) @ values[: self.fixed.size] + self.offset(sample)

    def start_at(self, intercept: float) -> Floats:
        """Working coefficients with this intercept, and no other effects."""
        theta = np.zeros(self.fixed.size)
        theta[: self.fixed.terms.intercept] = intercept
        return theta

    def check_values(self, y: Floats) -> None:  # noqa: B027  (most families have no limit)
        """Refuse (rows,) responses that are beyond the family's limits."""

    def check(self) -> None:
        """Raise InputError where the data cannot identify this outcome's model."""
        terms = self.random.terms
        if not self.effects:
            raise InputError(f'"{self.name}" has no random effect. Use random = "1".')
        if self.response.longest < 2 and (self.needs_repeats or terms.names):
            raise InputError(
                f'No subject has "{self.name}" at more than one visit, so its random effects '
                "cannot be told from its noise. Check the column of subjects. If it was measured "
                + (
                    "once, give it once = true."
                    if self.needs_repeats
                    else 'once, use random = "1".'
                )
            )
        for name, varying in zip(terms.names, terms.varying, strict=True):
            if not varying:
                raise InputError(
                    f'"{name}" never varies within a subject, so a random effect of it would give '
                    f'"{self.name}" a variance that differs by arm, or by another trait of the '
                    "subject. That is not supported. Remove it from random, or fit each arm alone."
                )
        to_reported = self.random.to_reported
        directions = to_reported.T / np.linalg.norm(to_reported, axis=1)
        if len(directions) > 1 and np.linalg.cond(directions) > _WORST_CONDITION:
            raise InputError(
                f'The random effects of "{self.name}" would be correlated at almost exactly ±1, '
                f'because "{terms.names[0]}" lies far from 0 for its spread, or the terms are '
                "nearly collinear. Centre it, as in center(x), or count it from the study's start."
            )


def regress(columns: Floats, response: Floats) -> Floats:
    """Least squares, shrunk just enough to exist whatever the sample lacks."""
    products = columns.T @ columns + np.eye(columns.shape[1])
    return np.linalg.solve(products, response @ columns).astype(float, copy=False)


def least_count(exceedance: Callable[[Floats], Floats], tail: Floats, guess: Floats) -> Floats:
    """(rows,) by bisection, the least count that is exceeded with at most probability `tail`."""
    low, high = np.full(len(guess), -1.0), guess
    while (short := exceedance(high) > tail).any():
        low, high = np.where(short, high, low), np.where(short, 2 * high + 1, high)
    while (high - low > np.maximum(1, 1e-15 * high)).any():
        middle = np.ceil((low + high) / 2)
        short = exceedance(middle) > tail
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def with_last(jacobian: Floats, derivative: float) -> Floats:
    """Extend a (p - 1, p - 1) derivative by one more parameter that stands alone."""
    extended = np.zeros((len(jacobian) + 1,) * 2)
    extended[:-1, :-1] = jacobian
    extended[-1, -1] = derivative
    return extended


def with_shape(rows: OutcomeRows) -> OutcomeRows:
    """Add one last parameter to a regression, to be the second predictor of every row."""
    n, p = rows.location.shape
    location = np.empty((n, p + 1), order="F")
    location[:, :-1], location[:, -1] = rows.location, 0.0
    shape = np.broadcast_to(np.eye(p + 1)[-1], (n, p + 1))
    return OutcomeRows(rows.y, rows.offset, rows.random, location, shape)
