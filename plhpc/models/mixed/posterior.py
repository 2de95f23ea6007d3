"""Each subject's effects given all its outcomes at once, by expectation propagation.

No subfit integrates all the effects, and there may be too many for any rule. So each outcome's
likelihood is replaced by a normal *site* exp(h'b - b'Λb/2) in its own effects b. A Gaussian
outcome's is exact. Another's is refitted, by an exact integral over b, to the law that the prior
and the other sites give. That is exact when only one outcome is not Gaussian, and very close
otherwise, since all the likelihoods are log-concave.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.errors import FitError
from plhpc.models.mixed.conditional import integrator_of
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.once import OnceGaussian
from plhpc.models.mixed.likelihood import Observed
from plhpc.models.mixed.normal_scores.likelihood import Scored
from plhpc.models.mixed.shared_errors import SharedErrors

_PRECISION = 14.0
_SETTLED = 1e-4  # the last move of any posterior mean, in its deviations
_ROUGH = 9.0, 0.05  # the same two, which leave the moments within about 0.001 deviations
_MOST_SWEEPS = 50
_BLUNT, _SHARP = 5.0, 1e4  # the ratios of a cavity's variance to a likelihood's, as in `refit`
_BLUNT_COUNTS = 1.0  # their likelihoods are more skewed
_NUDGE = 0.05  # of a cavity's mean, in its deviations
_BLUR = 1e-5  # the variance that a site allows a normal score which is known exactly


def is_normal(outcome: Outcome) -> bool:
    """Whether its likelihood is a normal site already."""
    return outcome.closed_form or isinstance(outcome, OnceGaussian)


@dataclass(frozen=True)
class Site:
    """One outcome's normal factor, for n subjects and its q working effects."""

    precision: Floats
    """(n, q, q) Λ"""
    shift: Floats
    """(n, q) h"""

    def log_mass(self, mean: Floats, covariance: Floats) -> Floats:
        """(n,) the log of its average over normal laws (n, q) and (n, q, q)."""
        pull = self.shift - _times(self.precision, mean)
        system = np.eye(mean.shape[1]) + self.precision @ covariance
        moved = _times(covariance, _solve(system, pull))
        exponent = ((self.shift + pull) * mean + pull * moved).sum(axis=1)
        return (exponent - np.linalg.slogdet(system)[1]) / 2


class Posterior:
    """The posterior of n subjects' D effects, in the outcomes' order and on the reported scale.

    Args:
        values: Each outcome's own parameters.
        covariance: (D, D) of the effects, and may be singular.
        near: A posterior for nearly the same rows, from whose sites to start.
        pinned: By an outcome's position, (n,) values that its normal score is taken to have. The
            log-likelihood is then that of the other outcomes jointly with those values.
        shared: What correlated residuals add. `logliks` and `scores` do not allow for it.
        rough: Whether only the moments are wanted, which need less precision than `logliks`.
    """

    def __init__(
        self,
        outcomes: Sequence[Outcome],
        values: Sequence[Floats],
        covariance: Floats,
        sample: Sample,
        near: "Posterior | None" = None,
        pinned: Mapping[int, Floats] | None = None,
        shared: SharedErrors | None = None,
        rough: bool = False,
    ) -> None:
        self._outcomes, self._sample, self._shared = outcomes, sample, shared
        ends = np.cumsum([0, *(outcome.random.size for outcome in outcomes)])
        self._blocks = [slice(*ends[m : m + 2]) for m in range(len(outcomes))]
        self._to_reported = np.zeros_like(covariance)
        for outcome, block in zip(outcomes, self._blocks, strict=True):
            self._to_reported[block, block] = outcome.unit * outcome.random.to_reported
        self._to_working = np.linalg.inv(self._to_reported)
        self._prior = self._to_working @ covariance @ self._to_working.T
        self._factors = [_Factor(*each, sample) for each in zip(outcomes, values, strict=True)]
        for m, factor in enumerate(self._factors):
            if pinned and m in pinned:
                factor.pin(pinned[m])
            if near and not factor.is_normal:
                factor.site = near._factors[m].site

        self._combine()
        refitted = [
            each for each in zip(self._factors, self._blocks, strict=True) if not each[0].is_normal
        ]
        precision, settled = _ROUGH if rough else (_PRECISION, _SETTLED)
        for _ in range(_MOST_SWEEPS):
            moves = [self._refit(factor, block, precision) for factor, block in refitted]
            if len(moves) < 2 or max(moves) < settled:
                return
        raise FitError("The random effects of some subject did not settle, given all its outcomes.")

    @property
    def means(self) -> Floats:
        """(n, D)"""
        return self._mean @ self._to_reported.T

    @property
    def covariances(self) -> Floats:
        """(n, D, D)"""
        return self._to_reported @ self._covariance @ self._to_reported.T

    @property
    def logliks(self) -> Floats:
        """(n,) up to terms that depend only on the Gaussian responses and their own parameters."""
        site = self._product()
        own = site.log_mass(np.zeros_like(self._mean), self._prior)
        return own + sum(factor.log_height for factor in self._factors)

    def scores(self) -> tuple[list[Floats], Floats]:
        """Score the whole likelihood: (n, p) for each outcome, and (n, D, D) in the covariance."""
        own = [
            factor.scores(self._mean[:, block], self._covariance[:, block, block])
            for factor, block in zip(self._factors, self._blocks, strict=True)
        ]
        site = self._product()
        system = np.eye(len(self._prior)) + site.precision @ self._prior
        u, k = _solve(system, site.shift), np.linalg.solve(system, site.precision)
        return own, self._to_working.T @ (u[:, :, None] * u[:, None] - k) @ self._to_working / 2

    def pull(self, index: int, values: Floats) -> Floats:
        """(n, q) the slope at `means` of the log of one outcome's site, had it these parameters.

        A small change in it moves the means by `covariances` times that change.
        """
        block, factor = self._blocks[index], _Factor(self._outcomes[index], values, self._sample)
        if not factor.is_normal:
            factor.refit(*self._cavity(self._factors[index].site, block), _PRECISION)
        slope = factor.site.shift - _times(factor.site.precision, self._mean[:, block])
        return slope @ self._to_working[block, block]

    def prior_response(self) -> tuple[Floats, Floats]:
        """K (n, D, D) and u (n, D): a small change E in the covariance moves the means by KEu."""
        site = self._product()
        k = np.eye(len(self._prior)) - self._covariance @ site.precision
        u = site.shift - _times(site.precision, self._mean)
        return self._to_reported @ k @ self._to_working, u @ self._to_working

    def _product(self) -> Site:
        shift = np.hstack([factor.site.shift for factor in self._factors])
        precision = np.zeros((len(shift), *self._prior.shape))
        for factor, block in zip(self._factors, self._blocks, strict=True):
            precision[:, block, block] = factor.site.precision
        if self._shared:
            precision += self._to_reported.T @ self._shared.precision @ self._to_reported
            shift += self._shared.pull(np.zeros_like(shift)) @ self._to_reported
        return Site(precision, shift)

    def _combine(self) -> None:
        site = self._product()
        system = np.eye(len(self._prior)) + self._prior @ site.precision
        self._covariance = np.linalg.solve(system, np.broadcast_to(self._prior, system.shape))
        self._mean = _times(self._covariance, site.shift)

    def _cavity(self, site: Site, block: slice) -> tuple[Floats, Floats]:
        """The mean and covariance of one outcome's effects, without its site."""
        mean, own = self._mean[:, block], self._covariance[:, block, block]
        undo = _inverse(np.eye(mean.shape[1]) - own @ site.precision)
        return _times(undo, mean - _times(own, site.shift)), undo @ own

    def _refit(self, factor: "_Factor", block: slice, precision: float) -> float:
        """Renew one site, and say how far that moved the means."""
        old, mean, own = factor.site, self._mean[:, block], self._covariance[:, block, block]
        identity = np.eye(mean.shape[1])
        factor.refit(*self._cavity(old, block), precision)

        gained = factor.site.precision - old.precision
        gain = self._covariance[:, :, block] @ np.linalg.inv(identity + gained @ own)
        move = _times(gain, factor.site.shift - old.shift - _times(gained, mean))
        self._mean = self._mean + move
        self._covariance -= gain @ gained @ self._covariance[:, block]
        # That difference loses the digits of a sharp site's own columns, which its cavity needs.
        self._covariance[:, :, block], self._covariance[:, block] = gain, gain.swapaxes(1, 2)
        variances = self._covariance.diagonal(axis1=1, axis2=2).clip(1e-12)
        return float(np.abs(move / np.sqrt(variances)).max())


class _Factor:
    """One outcome's likelihood, and its site."""

    def __init__(self, outcome: Outcome, values: Floats, sample: Sample) -> None:
        usable, n, q = sample.usable(outcome.response), sample.subjects, outcome.random.size
        self._item = item = Observed(outcome, sample.subject[usable], outcome.rows(sample, usable))
        self._theta, self._subjects = outcome.to_working(values), n
        self.is_normal = is_normal(outcome)
        self.site, self.log_height = Site(np.zeros((n, q, q)), np.zeros((n, q))), np.zeros(n)
        if not self.is_normal:
            self._integrator = (Scored if outcome.response.once else integrator_of)([item], n)
            return
        z = item.rows.random
        if isinstance(outcome, OnceGaussian):
            self._residuals, self._variance = (
                outcome.limits(item.rows, self._theta).high.value,
                _BLUR,
            )
        else:
            self._residuals = item.rows.y - item.rows.location @ self._theta
            self._variance = float(np.exp(2 * self._theta[-1]))
        self.site = Site(
            self._sums(z[:, :, None] * z[:, None]) / self._variance,
            self._sums(z * self._residuals[:, None]) / self._variance,
        )

    def pin(self, scores: Floats) -> None:
        """For an outcome with no rows, take its normal score to have these (n,) values."""
        self.site = Site(np.full((len(scores), 1, 1), 1 / _BLUR), scores[:, None] / _BLUR)
        self.is_normal, self.log_height = True, -(scores**2) / (2 * _BLUR)
        self._residuals, self._variance = np.empty(0), _BLUR

    def _sums(self, values: Floats) -> Floats:
        sums = np.zeros((self._subjects, *values.shape[1:]))
        np.add.at(sums, self._item.subject, values)
        return sums

    def refit(self, mean: Floats, covariance: Floats, precision: float) -> None:
        """Match the site to the likelihood under this law of the effects, the *cavity*.

        The kernel's curvature is a difference of large terms, and its error in the site grows as
        the square of the likelihood's sharpness. So the precision rises to match, and beyond its
        reach the moments come from the posterior mean alone.
        """
        sharpness = self._sharpness(covariance)
        blunt = _BLUNT_COUNTS if self._item.outcome.scale == "count" else _BLUNT
        precision += 2 * np.log(np.clip(sharpness, blunt, _SHARP) / blunt)
        q, root = mean.shape[1], _root(covariance)
        found = self._integrate(mean, root, precision)
        slope, curvature = found[1][:, :q], found[2][:, :q, :q]
        if sharpness > _SHARP:
            slope, curvature = self._by_differences(mean, root, precision)
        left = np.eye(q) - curvature @ covariance  # the share of the variance that remains
        undo = _inverse(left.clip(_BLUR) if self._item.outcome.response.once else left)
        self.site = Site(undo @ curvature, _times(undo, slope + _times(curvature, mean)))
        self.log_height = found[0] - self.site.log_mass(mean, covariance)
        self._scores = found[1][:, q : q + len(self._theta)]

    def _sharpness(self, covariance: Floats) -> float:
        """About the most that any subject's information can be, over that of its cavity."""
        outcome, subject, rows = self._item.outcome, self._item.subject, self._item.rows
        if outcome.response.once:  # whose moments are in closed form
            return 0.0
        variances = (rows.random * _times(covariance[subject], rows.random)).sum(axis=1)
        information = 0.5 + rows.y * (outcome.scale == "count")
        return float(np.bincount(subject, information * variances).max(initial=0))

    def _integrate(
        self, mean: Floats, root: Floats, precision: float
    ) -> tuple[Floats, Floats, Floats]:
        theta = np.append(np.zeros(mean.shape[1]), self._theta)
        with np.errstate(all="ignore"):
            found = self._integrator.each(theta, mean, root, precision)
        if found is None or not np.isfinite(found[0]).all():
            name = self._item.outcome.name
            raise FitError(f'The estimates make some values of "{name}" impossible.')
        return found

    def _by_differences(
        self, mean: Floats, root: Floats, precision: float
    ) -> tuple[Floats, Floats]:
        """The log-likelihood's slope and curvature in the cavity's mean, from posterior means."""
        undo = _inverse(root)

        def slope(at: Floats) -> Floats:
            self._integrate(at, root, precision)
            return _times(undo.swapaxes(1, 2), self._integrator.effects())

        steps = _NUDGE * np.moveaxis(root, 2, 0)
        falls = np.stack([slope(mean - step) - slope(mean + step) for step in steps], axis=2)
        curvature = falls @ undo / (2 * _NUDGE)
        return slope(mean), (curvature + curvature.swapaxes(1, 2)) / 2

    def scores(self, mean: Floats, covariance: Floats) -> Floats:
        """(n, p) in the reported parameters, given the posterior of its effects."""
        outcome, subject, rows = self._item.outcome, self._item.subject, self._item.rows
        if self.is_normal:
            left = (self._residuals - (rows.random * mean[subject]).sum(axis=1)) / self._variance
            if isinstance(outcome, OnceGaussian):
                limits = outcome.limits(rows, self._theta)
                each = (limits.log_slope.gradient - left * limits.high.gradient).T
            else:
                spread = (rows.random * _times(covariance[subject], rows.random)).sum(axis=1)
                each = rows.location * left[:, None]
                each[:, -1] = left**2 * self._variance + spread / self._variance - 1
            self._scores = self._sums(each)
        jacobian = outcome.reparameterise(self._theta)[1]
        free = jacobian.diagonal() != 0
        found = np.zeros_like(self._scores)
        found[:, free] = np.linalg.solve(jacobian[free][:, free].T, self._scores[:, free].T).T
        return found


def _root(covariances: Floats) -> Floats:
    """Lower triangular factors, also of matrices that are singular but for rounding."""
    try:
        ridge = 1e-12 * np.eye(covariances.shape[1])
        return np.linalg.cholesky(covariances + ridge).astype(float, copy=False)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariances)
    root = np.linalg.qr((axes * np.sqrt(variances.clip(1e-12))[:, None]).swapaxes(1, 2)).R
    return root.swapaxes(1, 2) * np.sign(root.diagonal(axis1=1, axis2=2))[:, None]


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _inverse(matrices: Floats) -> Floats:
    return np.linalg.inv(matrices).astype(float, copy=False)


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0].astype(float, copy=False)
