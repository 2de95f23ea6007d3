"""What the solver needs to know about one component of a model on some subjects.

The solver works in k *working* coordinates of the model's choosing, scaled so that a change of 1
is large. Users only ever see the r >= k *reported* parameters, which `reparameterise` gives.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from plhpc.design import Booleans, Floats


@dataclass(frozen=True)
class Evaluation:
    """A component at one point, in working coordinates. All but `scores` add over partitions."""

    loglik: float
    """Minus infinity outside the parameter space, where the other fields mean nothing but keep
    their shapes. NaN for estimating equations, whose `information` need not be symmetric."""
    gradient: Floats
    """(k,)"""
    information: Floats
    """(k, k) the negative Hessian."""
    scores: Floats | None = None
    """(subjects, k) when asked for; zero for a subject with no data for the component."""
    substitute: Floats | None = None
    """(k, k) another estimate of J. The solver steps by `information`; the block reports this."""

    @property
    def reported_information(self) -> Floats:
        return self.information if self.substitute is None else self.substitute


@dataclass(frozen=True)
class Reparameterisation:
    """A point in working coordinates, translated for users."""

    values: Floats
    """(r,) NaN where undefined, as a correlation is at a zero standard deviation."""
    jacobian: Floats
    """(r, k) the derivative of `values`; zero in the rows that are on the boundary or undefined."""
    held: Booleans
    """(k,) working coordinates that sit on the boundary, and are held there."""
    boundary: Booleans
    """(r,) reported parameters that sit on the boundary or are undefined."""
    remark: str = ""
    """Which boundary was reached, in the user's terms."""
    advice: str = ""
    """Should the solver fail here: a likely cause, in sentences without the last full stop."""


@dataclass(frozen=True)
class Rival:
    """Another place to start from, near which the likelihood may have a maximum of its own."""

    positions: tuple[int, ...]
    """The working coordinates that it sets. The others stay as at the best point so far."""
    values: tuple[float, ...]
    slopes: tuple[int, ...]
    """The positions of the regression coefficients, by which maxima are told apart."""


class Objective(Protocol):
    """One component on one sample. Working coordinates mean the same for every sample."""

    @property
    def finest(self) -> int:
        """The finest level of integration on offer; 0 when there is only one."""

    @property
    def rivals(self) -> tuple[Rival, ...]:
        """Further starts, where there may be several maxima. They do not depend on the sample."""

    def start(self) -> Floats:
        """(k,) a point inside the parameter space, whatever the sample lacks."""

    def evaluate(self, theta: Floats, level: int, scores: bool = False) -> Evaluation:
        """Evaluate at `theta`. Each level has a far smaller integration error than the last."""

    def reparameterise(self, theta: Floats) -> Reparameterisation:
        """Translate `theta`. This does not depend on the sample."""


@runtime_checkable
class Reorderable(Protocol):
    """An objective whose working coordinates can degenerate where its parameters do not."""

    def suited(self) -> tuple[Objective, Floats]:
        """The same likelihood in the coordinates that best suit its sample, and a start in them."""

    def reordered(self, theta: Floats) -> Objective | None:
        """The same likelihood in other coordinates, if these are to blame for a failure here."""
