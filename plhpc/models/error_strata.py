"""Where a model with random effects may have a second maximum, judged by least squares.

A covariate such as age has one slope within subjects and another between them. If the two are far
apart, the likelihood can peak near each: a large random effect absorbs the difference, or else
large residuals do. Least squares in each stratum shows this for the price of one pass over the
rows, and says where to start in order to reach either peak.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plhpc.design import Floats, Integers

# In simulated cohorts of every family, two maxima came with losses above 1 on each side and above 4
# in all. A search costs more than a fit, so the margins are no wider than this.
_EACH_LOSS, _BOTH_LOSSES = 0.4, 3.0
_IGNORED = 1e-6  # a weight at which a stratum settles only what the others leave open
_REWEIGHTINGS = 3


class Projection:
    """The span of q random terms within each subject, and the part of p columns that lies in it.

    It does not depend on the response, so outcomes with the same n rows and columns can share it.
    """

    def __init__(self, subject: Integers, subjects: int, effects: Floats, columns: Floats) -> None:
        """Take the (n,) subject of each row, the (q, n) random terms and the (p, n) columns."""
        self.subject, self.subjects, self.columns = subject, subjects, columns
        self.axes: list[Floats] = []
        """(n,) for each effect, orthonormal within each subject, or zero if not determined."""
        self.df: list[int] = []
        """The subjects in whom each is determined."""
        self.loadings: list[float] = []
        """Each effect's sum of squares, once the earlier ones are removed."""
        for effect in effects:
            axis = self.removed_from(effect)  # Gram-Schmidt
            squares = self.sums(axis**2)
            spanned = squares > 1e-10
            self.axes.append(axis / np.sqrt(np.where(spanned, squares, np.inf))[subject])
            self.df.append(int(np.count_nonzero(spanned)))
            self.loadings.append(squares.sum())
        self.parts = np.empty((len(effects), len(columns), subjects))
        """(q, p, subjects) the columns' coordinates on the axes."""
        for k, column in enumerate(columns):
            self.parts[:, k] = self.coordinates(column)

    def sums(self, values: Floats) -> Floats:
        """(n,) to (subjects,)"""
        return np.bincount(self.subject, values, self.subjects).astype(float, copy=False)

    def coordinates(self, values: Floats) -> Floats:
        """(n,) to (q, subjects)"""
        return np.array([self.sums(axis * values) for axis in self.axes])

    def removed_from(self, values: Floats) -> Floats:
        """(n,) what is left of these outside the span."""
        for axis in self.axes:
            values = values - axis * self.sums(axis * values)[self.subject]
        return values

    @cached_property
    def freedom(self) -> Floats:
        """(n,) one less each row's leverage: its share of the degrees of freedom."""
        return np.asarray(np.maximum(1 - sum(axis**2 for axis in self.axes), 0.0))

    @cached_property
    def products(self) -> Floats:
        """(q + 1, p, p) the columns' cross-products on each axis, and last outside the span."""
        on_axes = [part @ part.T for part in self.parts]
        return np.array([*on_axes, self.columns @ self.columns.T - sum(on_axes)])


@dataclass(frozen=True)
class Strata:
    """Sums over subjects, in one stratum for each of q random effects and a last for residuals."""

    products: Floats
    """(q + 1, p + 1, p + 1) cross-products of the p columns and the response."""
    df: Floats
    """(q + 1,) degrees of freedom."""
    loadings: Floats
    """(q + 1,) what a unit variance of the stratum's own effect adds to its sum of squares."""

    @classmethod
    def of(cls, projection: Projection, response: Floats) -> "Strata":
        """Sum the rows of a design, with their (n,) response."""
        own, (strata, size, _) = projection.coordinates(response), projection.products.shape
        crossed = np.empty((strata, size + 1))
        crossed[:-1, :-1] = (projection.parts @ own[:, :, None])[:, :, 0]
        crossed[:-1, -1] = np.einsum("sn,sn->s", own, own)
        crossed[-1, :-1], crossed[-1, -1] = projection.columns @ response, response @ response
        crossed[-1] -= crossed[:-1].sum(axis=0)
        products = np.empty((strata, size + 1, size + 1))
        products[:, :-1, :-1] = projection.products
        products[:, -1] = products[:, :, -1] = crossed
        left = len(response) - sum(projection.df)
        df, loadings = np.array([[*projection.df, left], [*projection.loadings, left]], dtype=float)
        return cls(products, df, loadings)

    def __add__(self, other: "Strata") -> "Strata":
        return Strata(
            self.products + other.products, self.df + other.df, self.loadings + other.loadings
        )

    def conflict(self, dispersion: float) -> list[tuple[Floats, Floats]]:
        """Coefficients (p,) and mean squares (q + 1,) at the ends of each serious conflict.

        One end ignores an effect's stratum, and the other trusts it as much as the residuals.
        The losses are twice the log-likelihood, for each subject, that either side gives up.
        A model that cannot widen its residual variance beyond `dispersion` gives up more.
        """
        ends, strata = [], np.flatnonzero(self.df)[:-1]
        fits = list(zip(*self._fits(strata), strict=True))
        for stratum, within, between in zip(strata, fits[::2], fits[1::2], strict=True):
            losses = np.log(between[1] / within[1]) * self.df / self.df[stratum]
            rigid = (between[1][-1] - within[1][-1]) / dispersion * self.df[-1] / self.df[stratum]
            own, others = -losses[stratum], max(losses.sum() - losses[stratum], rigid)
            if min(own, others) > _EACH_LOSS and own + others > _BOTH_LOSSES:
                ends += [within, between]
        return ends

    def effect_variances(self, squares: Floats) -> Floats:
        """(q,) those that give these (q + 1,) mean squares, kept away from 0."""
        variances = (squares - squares[-1]) * self.df / self.loadings.clip(1e-10)
        return variances[:-1].clip(0.04 * squares[-1])

    def _fits(self, strata: Integers) -> tuple[Floats, Floats]:
        """Least squares that ignores each of s strata, and then trusts it.

        The others are weighted by their precision. Gives (2s, p) coefficients and (2s, q + 1)
        mean squares.
        """
        last, size = np.flatnonzero(self.df).max(initial=0), self.products.shape[1]
        weights, contrasts = (
            np.ones((2 * len(strata), len(self.df))),
            -np.ones((2 * len(strata), size)),
        )
        own, trust = (np.arange(len(weights)), strata.repeat(2)), [_IGNORED, 1.0] * len(strata)
        ridge, df = 1e-12 * self.df.sum() * np.eye(size - 1), np.maximum(self.df, 1)
        for _ in range(_REWEIGHTINGS if last > 1 else 1):
            weights[own] = trust
            total = np.einsum("fs,sij->fij", weights, self.products)
            contrasts[:, :-1, None] = np.linalg.solve(
                total[:, :-1, :-1] + ridge, total[:, :-1, -1:]
            )
            sums = np.einsum("sif,fi->fs", self.products @ contrasts.T, contrasts)
            squares = np.maximum(sums / df, 1e-12)
            weights = (squares[:, last, None] / squares).clip(_IGNORED, 1.0)
        squares[:, last:] = squares[:, last, None]
        return contrasts[:, :-1], squares
