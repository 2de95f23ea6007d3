"""Between the working coordinates of Gaussian outcomes and the natural parameters of `margin`."""

import functools

import numpy as np

from plhpc.design import Floats
from plhpc.models.mixed.likelihood import lower_triangle
from plhpc.models.mixed.rho import Rho


class Layout:
    """Where the k working coordinates stand: β and log sigma by outcome, L, and those of rho."""

    def __init__(self, coefficients: tuple[int, ...], dimension: int, correlated: bool) -> None:
        count, d, p = len(coefficients), dimension, sum(coefficients)
        self.dimension, self.correlated = dimension, correlated
        a, b = lower_triangle(d)
        m, n = lower_triangle(count) if correlated else np.diag_indices(count)
        self.size = p + len(a) + len(m)

        self.sigmas = np.cumsum(np.add(coefficients, 1)) - 1
        self.betas = np.delete(np.arange(p + count), self.sigmas)
        self.factor = slice(p + count, p + count + len(a))
        self.rhos = slice(self.factor.stop, self.size)

        self.entries = np.column_stack([np.append(a, d + m), np.append(b, d + n)])
        """(entries, 2) the natural parameters' places in the block-diagonal matrix of G and R."""
        self.of_residual = slice(p + len(a), self.size)
        self.residual_entries = m, n
        self.powers = np.eye(count)[m] + np.eye(count)[n]
        """(entries of R, M) the power of each sigma in each."""
        self.halves = np.where(m == n, 0.5, 1.0)

        entry = np.empty((d, d), dtype=np.int64)
        entry[a, b] = entry[b, a] = np.arange(len(a))
        first, other = np.nonzero(b[:, None] <= np.arange(d))
        self.terms = (
            p + entry[a[first], other],
            p + count + first,
            p + count + entry[other, b[first]],
        )
        """For each product L[a, b] L[c, b], the places of G[a, c] and of its two factors."""

    def to_working(self, beta: Floats, covariance: Floats) -> Floats:
        """(k,) for a positive definite covariance."""
        theta, d = np.empty(self.size), self.dimension
        sigmas = np.sqrt(covariance.diagonal()[d:])
        theta[self.betas], theta[self.sigmas] = beta, np.log(sigmas)
        theta[self.factor] = np.linalg.cholesky(covariance[:d, :d])[lower_triangle(d)]
        if self.correlated:
            theta[self.rhos] = Rho.to_working(covariance[d:, d:] / np.outer(sigmas, sigmas))
        return theta


layout_of = functools.lru_cache(maxsize=8)(Layout)


class Chain:
    """The natural parameters at one point, with their derivatives in the working coordinates."""

    def __init__(self, layout: Layout, theta: Floats) -> None:
        self._layout, d, (m, n) = layout, layout.dimension, layout.residual_entries
        factor, sigmas = np.zeros((d, d)), np.exp(theta[layout.sigmas])
        factor[lower_triangle(d)] = theta[layout.factor]
        self.factor = factor
        self._scales = sigmas[m] * sigmas[n]
        self._rho = Rho(theta[layout.rhos]) if layout.correlated else None
        residual = self._scales * self._rho.matrix[m, n] if self._rho else self._scales

        self.beta = theta[layout.betas]
        self.covariance = np.zeros((d + len(sigmas),) * 2)
        self.covariance[:d, :d] = factor @ factor.T
        self.covariance[d:, d:][m, n] = residual  # the kernel reads R's lower triangle

        self.jacobian = jacobian = np.zeros((layout.size, layout.size))
        """(k, k) the derivative of the natural parameters."""
        product, first, second = layout.terms
        jacobian[np.arange(len(self.beta)), layout.betas] = 1.0
        jacobian[product, first] = theta[second]
        jacobian[layout.of_residual, layout.sigmas] = (residual * layout.halves)[
            :, None
        ] * layout.powers
        if self._rho:
            jacobian[layout.of_residual, layout.rhos] = (
                self._scales[:, None] * self._rho.derivative[m, n]
            )

    def information(self, gradient: Floats, information: Floats) -> Floats:
        """(k, k) in working coordinates, from the gradient and information in natural ones."""
        layout, (product, first, second) = self._layout, self._layout.terms
        by_residual, curvature = gradient[layout.of_residual], np.zeros_like(information)
        curvature[first, second] = gradient[product]
        across = (layout.powers.T * by_residual) @ self.jacobian[layout.of_residual]
        curvature[layout.sigmas], curvature[:, layout.sigmas] = across, across.T
        if self._rho:
            by_rho = np.zeros_like(self._rho.matrix)
            by_rho[layout.residual_entries] = by_residual * self._scales
            curvature[layout.rhos, layout.rhos] = self._rho.curvature(by_rho)
        found = self.jacobian.T @ information @ self.jacobian - curvature
        return (found + found.T) / 2
