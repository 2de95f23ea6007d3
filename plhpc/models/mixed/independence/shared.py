"""Whether outcomes share their errors at a visit, and how far that moves their correlations.

In a linear model with V = ZGZ' + σ²I, errors with covariance c add δ to the estimated covariance
of two outcomes' random effects, where

    Σ Pa δ Pb = c Σ Ka'Kb,        K = V⁻¹Z,  P = Z'K

and the sums are over subjects. With T visits each and intercepts alone, δ = c / T.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from plhpc.design import Floats
from plhpc.models.mixed import effects
from plhpc.models.mixed.independence.null import Null, Residuals
from plhpc.models.mixed.independence.within import Within
from plhpc.tables.display import listed

_LEVEL = 0.005
_LEAST_BETWEEN = 0.02  # of the noise, since a difference of variances can be negative


@dataclass(frozen=True)
class _Weights:
    """How one outcome's rows inform its q random effects, in the linear model's units."""

    rows: Floats
    """(q, rows) K'"""
    precisions: Floats
    """(q × q, subjects) P"""
    sd: Floats
    """(q,)"""
    freedom: Floats
    """(rows,) the root of each row's degrees of freedom."""

    @classmethod
    def of(cls, within: Within, values: Mapping[str, float]) -> "_Weights":
        outcome, projection = within.outcome, within.projection
        z = outcome.random.columns(within.sample)[within.usable].T
        products = np.array([[projection.sums(a * b) for a in z] for b in z])
        covariance = effects.estimated_covariance(outcome.effects, values)
        if outcome.closed_form:
            covariance /= outcome.unit**2
        elif latent := np.sum(covariance * products.sum(axis=2)) / z.shape[1]:
            covariance *= max(within.between, _LEAST_BETWEEN * within.noise) / latent
        # V⁻¹Z = Z (σ²I + G Z'Z)⁻¹, which needs no inverse of G.
        system = within.noise * np.eye(len(z)) + covariance @ products.T
        inverse = (np.linalg.inv(system) if len(z) > 1 else 1 / system).transpose(1, 2, 0)
        return cls(
            within.spread((z[:, None] * inverse.take(projection.subject, axis=2)).sum(axis=0)),
            np.einsum("ijn,jkn->ikn", products, inverse).reshape(len(z) ** 2, -1),
            np.sqrt(covariance.diagonal()),
            within.spread(np.sqrt(projection.freedom)),
        )

    def shifts(self, other: "_Weights", total: float) -> Floats:
        """(q, q') in the correlations, from the `total` product of the two's within residuals."""
        p, q = len(self.sd), len(other.sd)
        information = (self.precisions @ other.precisions.T).reshape(p, p, q, q).swapaxes(1, 2)
        pull = total / (self.freedom @ other.freedom) * (self.rows @ other.rows.T)
        delta = np.linalg.lstsq(information.reshape(p * q, p * q), pull.ravel())[0].reshape(p, q)
        scale = np.outer(self.sd, other.sd)
        return np.abs(delta) / np.where(scale > 0, scale, np.inf)


@dataclass(frozen=True)
class Shift:
    """How far shared residuals move one correlation of two outcomes' random effects."""

    pair: str
    parameter: str
    size: float
    errors: float
    """In standard errors. It is infinite for a correlation at ±1, which has none."""


def shifts(
    strata: Sequence[Within], null: Null, values: Mapping[str, float], errors: Mapping[str, float]
) -> Iterator[Shift]:
    """Yield, for each pair shown to share its residuals, the correlation that they move most."""
    starts = np.flatnonzero(np.diff(strata[0].sample.subject, prepend=-1))

    def products(residuals: Residuals, pair: tuple[int, ...]) -> Floats:
        return np.add.reduceat(residuals[pair[0]] * residuals[pair[1]], starts)

    weights = functools.cache(lambda m: _Weights.of(strata[m], values))
    pairs = list(combinations(range(len(strata)), 2))
    for (a, b), total in null.rejections(pairs, products, _LEVEL).items():
        first, second, found = strata[a].outcome, strata[b].outcome, []
        for (i, j), size in np.ndenumerate(weights(a).shifts(weights(b), total)):
            name = f"cor({first.effects[i]},{second.effects[j]})"
            ratio = size / errors[name] if errors[name] > 0 else math.inf if size else 0.0
            found.append(Shift(f"{first.name} with {second.name}", name, size, ratio))
        yield max(found, key=lambda shift: shift.errors)


def shared_warnings(
    strata: Sequence[Within],
    null: Null,
    values: Mapping[str, float],
    errors: Mapping[str, float],
    remedy: str,
) -> Iterator[str]:
    blind = [each.outcome.name for each in strata if each.projection.freedom.sum() < 0.5]
    if blind:
        yield (
            f"No subject has more visits than random effects for {listed(blind)}, so plhpc cannot "
            "check whether outcomes share their residuals at a visit. If they do, the correlations "
            "of the random effects can be far off. Fewer random effects would allow the check."
        )
    moved = [shift for shift in shifts(strata, null, values, errors) if shift.errors > 1]
    if moved:
        moved.sort(key=lambda shift: -shift.size)
        yield (
            "Some outcomes share their residuals at a visit: "
            f"{listed([shift.pair for shift in moved])}. This model books that to the random "
            "effects, whose correlations are then off by more than a standard error: "
            f"{moved[0].parameter} by roughly {min(moved[0].size, 2):.1g}. {remedy}"
        )
