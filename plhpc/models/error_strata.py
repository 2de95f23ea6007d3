"""Where a model with random effects may have a second maximum, judged by least squares.

A covariate such as age has one slope within subjects and another between them. If the two are far
apart, the likelihood can peak near each: a large random effect absorbs the difference, or else
large residuals do. Least squares in each stratum shows this for the price of one pass over the
rows, and says where to start in order to reach either peak.
"""

from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers

# In simulated cohorts of every family, two maxima came with losses above 1 on each side and above 4
# in all. A search costs more than a fit, so the margins are no wider than this.
_EACH_LOSS, _BOTH_LOSSES = 0.4, 3.0
_IGNORED = 1e-6  # a weight at which a stratum settles only what the others leave open
_REWEIGHTINGS = 3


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
    def of(cls, subject: Integers, table: Floats, effects: Floats) -> "Strata":
        """Sum n rows: their subjects, (p + 1, n) columns and response, and (q, n) random terms."""

        def sums(values: Floats) -> Floats:
            return np.bincount(subject, values).astype(float, copy=False)

        axes: list[Floats] = []
        products, df, loadings = [], [], []
        for effect in effects:
            axis = effect
            for earlier in axes:  # Gram-Schmidt, within each subject
                axis = axis - earlier * sums(earlier * axis)[subject]
            squares = sums(axis**2)
            spanned = squares > 1e-10
            axes.append(axis / np.sqrt(np.where(spanned, squares, np.inf))[subject])
            projected = np.array([sums(axes[-1] * row) for row in table])
            products.append(projected @ projected.T)
            df.append(spanned.sum())
            loadings.append(squares.sum())
        left = len(subject) - sum(df)
        return cls(
            np.array([*products, table @ table.T - sum(products)]),
            np.array([*df, left], dtype=float),
            np.array([*loadings, left], dtype=float),
        )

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
        ends = []
        for stratum in np.flatnonzero(self.df)[:-1]:
            within, between = self._fit(stratum, _IGNORED), self._fit(stratum, 1.0)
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

    def _fit(self, stratum: int, trust: float) -> tuple[Floats, Floats]:
        """Least squares that weights one stratum by `trust` and the others by their precision."""
        weights, last = np.ones(len(self.df)), np.flatnonzero(self.df)[-1]
        ridge = 1e-12 * self.df.sum() * np.eye(self.products.shape[1] - 1)
        for _ in range(_REWEIGHTINGS if last > 1 else 1):
            weights[stratum] = trust
            total = np.einsum("s,sij->ij", weights, self.products)
            beta = np.linalg.solve(total[:-1, :-1] + ridge, total[:-1, -1])
            contrast = np.append(beta, -1.0)
            squares = (self.products @ contrast @ contrast / self.df.clip(1)).clip(1e-12)
            weights = (squares[last] / squares).clip(_IGNORED, 1.0)
        squares[last:] = squares[last]
        return beta, squares
