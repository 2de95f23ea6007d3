"""Between the working coordinates of Gaussian outcomes and the natural parameters of `margin`."""

import functools

import numpy as np

from plhpc.design import Floats
from plhpc.models.mixed.likelihood import lower_triangle
from plhpc.models.mixed.rho import Rho


class Layout:
    """Where the k working coordinates stand: β and log sigma by outcome, L, and those of rho.

    L has only these outcomes' rows. They follow `earlier` rows of other outcomes, if there are any.
    """

    def __init__(
        self, coefficients: tuple[int, ...], dimension: int, correlated: bool, earlier: int = 0
    ) -> None:
        count, d, p = len(coefficients), dimension, sum(coefficients)
        self.dimension, self.correlated, self.earlier = dimension, correlated, earlier
        a, b = lower_triangle(d)
        m, n = lower_triangle(count) if correlated else np.diag_indices(count)
        self.natural_size = p + len(a) + len(m)
        self.size = self.natural_size + d * earlier

        self.sigmas = np.cumsum(np.add(coefficients, 1)) - 1
        self.betas = np.delete(np.arange(p + count), self.sigmas)
        self.factor_entries = rows, columns = np.tril_indices(d, earlier, d + earlier)
        self.factor = slice(p + count, p + count + len(rows))
        self.rhos = slice(self.factor.stop, self.size)

        self.entries = np.column_stack([np.append(a, d + m), np.append(b, d + n)])
        """(entries, 2) the natural parameters' places in the block-diagonal matrix of G and R."""
        self.of_residual = slice(p + len(a), self.natural_size)
        self.residual_entries = m, n
        self.powers = np.eye(count)[m] + np.eye(count)[n]
        """(entries of R, M) the power of each sigma in each."""
        self.halves = np.where(m == n, 0.5, 1.0)

        of_effects, of_factor = np.empty((2, d, d + earlier), dtype=np.int64)
        of_effects[a, b] = of_effects[b, a] = p + np.arange(len(a))
        of_factor[rows, columns] = self.factor.start + np.arange(len(rows))
        entry, c = np.nonzero(columns[:, None] <= earlier + np.arange(d))
        a, b = rows[entry], columns[entry]
        self.terms = of_effects[a, c], of_factor[a, b], of_factor[c, b]
        """For each product L[a, b] L[c, b], the places of G[a, c] and of its two factors."""

    def to_working(self, beta: Floats, covariance: Floats) -> Floats:
        """(k,) for a positive definite covariance, and no earlier rows."""
        theta, d = np.empty(self.size), self.dimension
        sigmas = np.sqrt(covariance.diagonal()[d:])
        theta[self.betas], theta[self.sigmas] = beta, np.log(sigmas)
        theta[self.factor] = np.linalg.cholesky(covariance[:d, :d])[self.factor_entries]
        if self.correlated:
            theta[self.rhos] = Rho.to_working(covariance[d:, d:] / np.outer(sigmas, sigmas))
        return theta


layout_of = functools.lru_cache(maxsize=8)(Layout)


class Chain:
    """The natural parameters at one point, with their derivatives in the working coordinates."""

    def __init__(self, layout: Layout, theta: Floats) -> None:
        self._layout, d, (m, n) = layout, layout.dimension, layout.residual_entries
        self.factor, sigmas = np.zeros((d, d + layout.earlier)), np.exp(theta[layout.sigmas])
        self.factor[layout.factor_entries] = theta[layout.factor]
        self._scales = sigmas[m] * sigmas[n]
        self._rho = Rho(theta[layout.rhos]) if layout.correlated else None
        residual = self._scales * self._rho.matrix[m, n] if self._rho else self._scales

        self.beta = theta[layout.betas]
        self.covariance = np.zeros((d + len(sigmas),) * 2)
        self.covariance[:d, :d] = self.factor @ self.factor.T
        self.covariance[d:, d:][m, n] = residual  # the kernel reads R's lower triangle

        self.jacobian = np.zeros((layout.natural_size, layout.size))
        """The derivative of the natural parameters."""
        (product, first, second), of_residual = layout.terms, self.jacobian[layout.of_residual]
        self.jacobian[np.arange(len(self.beta)), layout.betas] = 1.0
        self.jacobian[product, first] = theta[second]
        of_residual[:, layout.sigmas] = (residual * layout.halves)[:, None] * layout.powers
        if self._rho:
            of_residual[:, layout.rhos] = self._scales[:, None] * self._rho.derivative[m, n]

    def curvature(self, gradient: Floats) -> Floats:
        """(k, k) the second derivative of the natural parameters, times a gradient in them."""
        layout, (product, first, second) = self._layout, self._layout.terms
        by_residual, found = gradient[layout.of_residual], np.zeros((layout.size, layout.size))
        found[first, second] = gradient[product]
        across = (layout.powers.T * by_residual) @ self.jacobian[layout.of_residual]
        found[layout.sigmas], found[:, layout.sigmas] = across, across.T
        if self._rho:
            by_rho = np.zeros_like(self._rho.matrix)
            by_rho[layout.residual_entries] = by_residual * self._scales
            found[layout.rhos, layout.rhos] = self._rho.curvature(by_rho)
        return found
