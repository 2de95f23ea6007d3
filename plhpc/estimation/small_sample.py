"""Standard errors that stay sound, and their degrees of freedom, where units are few.

The sandwich, and resampling too, learn a variance from the differences between units: subjects, or
clusters of them. A parameter's `Support` says whether there are enough, and so what it gets:

| Units behind it | Variance | Degrees of freedom |
|---|---|---|
| Enough | As estimated; with clusters, divided by the part retained | Its own |
| Few, in a likelihood | Model-based, or as estimated where that is larger | The outcome's |
| Few among many | The same, times the design effect that the many show | The outcome's |
| Few in all | As estimated, divided by the part retained | Its own |

The last two serve where J⁻¹ is no variance: for clusters, and for pairs of visits.

Shapes: P parameters, F of them with a model-based variance, and Q other coefficients of the same
outcomes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Average
from plhpc.estimation.covariance import Covariance
from plhpc.estimation.retention import Retention
from plhpc.estimation.support import Support, column_of
from plhpc.options import FitOptions
from plhpc.parameters import Parameter

FEW_DF = 12
LEAST_RETAINED = 0.85
"""With less, a 5% test on the sandwich rejects over 7% of true hypotheses, even with t."""
_LEAST_TO_RESCALE = 0.25
"""With less retained, what the sandwich finds is mostly about other parameters."""

CovarianceOf = Callable[[Integers], Floats]
"""Gives the covariance of the parameters at some ascending positions."""


def is_thin(support: Support) -> Booleans:
    """Say which of the (P,) parameters rest on too few units for a sandwich."""
    margin = 1 - 1e-9  # Balanced designs land exactly on the limits.
    return (support.df < margin * FEW_DF) | (support.retained < margin * LEAST_RETAINED)


@dataclass(frozen=True)
class Reference:
    """What each of P parameters is referred to. Infinite degrees of freedom mean the normal."""

    df: Floats
    term_df: Floats
    """For a test of all the columns of its term."""
    retained: Floats
    """The part of the true variance that the reported one is expected to be."""
    few: Booleans
    """Whether it rests on too few units for the covariance that was asked for."""
    modelled: Booleans
    """Whether its variance comes from the model, and not from the differences between units."""
    factors: Floats
    """What the estimated standard error is multiplied by."""
    is_calibrated: bool = True
    """Whether J⁻¹ is a variance as it stands, with no design effect."""
    retentions: tuple[Retention, ...] = ()

    @classmethod
    def of(
        cls, support: Support | None, options: FitOptions, likelihoods: bool, size: int
    ) -> "Reference":
        """Apply the module's table, or with no `support`, change nothing and refer to the normal.

        `likelihoods` says whether every subfit maximises one.
        """
        ones, none = np.ones(size), np.zeros(size, dtype=bool)
        if support is None:
            return cls(np.inf * ones, np.inf * ones, ones, none, none, ones)
        residual, overall = support.residual_df, support.residual_df / support.units
        if options.covariance == "model":
            return cls(residual, residual, overall, none, ~none, ones)
        few = is_thin(support)
        modelled, calibrated = few, likelihoods and options.cluster_by is None
        if not calibrated:
            modelled = few & ((support.df < residual / 2) | (support.retained < _LEAST_TO_RESCALE))
        # Leaving a unit out shows all of its influence, so the jackknife misses nothing.
        retained = ones if options.covariance == "jackknife" else support.retained
        rescaled = ~modelled & (few | (options.cluster_by is not None))
        most = (options.resamples or np.inf) - 1
        return cls(
            df=np.where(modelled, residual, np.minimum(support.df, most)),
            term_df=np.where(modelled, residual, np.minimum(support.term_df, most)),
            retained=np.select([modelled, rescaled], [overall, ones], retained),
            few=few,
            modelled=modelled,
            factors=np.where(rescaled, retained, 1.0) ** -0.5,
            is_calibrated=calibrated,
            retentions=tuple(replace(r, most_df=min(r.most_df, most)) for r in support.retentions),
        )

    def df_of(self, positions: Integers, weights: Floats) -> Floats:
        """Give those of (..., m) combinations of the parameters at (m,) positions.

        They are the fewest among the parameters involved, unless the design shows that there are
        more, as it does where a small reference level cancels.
        """
        own, owners = np.where(weights != 0, self.df[positions], np.inf), self._owners[positions]
        for owner in np.unique(owners[owners >= 0]).tolist():
            inside = owners == owner
            least = self.retentions[owner].least_df(positions[inside], weights[..., inside])
            own[..., inside] = np.fmax(own[..., inside], least[..., None])
        return own.min(axis=-1)

    @cached_property
    def _owners(self) -> Integers:
        """(P,) which of the `retentions` holds each parameter, or -1."""
        owners = np.full(len(self.df), -1)
        for owner, retention in enumerate(self.retentions):
            owners[retention.positions] = owner
        return owners

    def involved(self, parameters: Sequence[Parameter]) -> Integers:
        """Find the parameters whose estimated covariance a `Correction` reads."""
        positions = np.flatnonzero(self.few & self.modelled).tolist()
        families = {_family(parameters[i]) for i in positions}
        if not self.is_calibrated:
            families |= {_family(p) for p in parameters if _is_nuisance(p, families)}
        return np.flatnonzero([_family(parameter) in families for parameter in parameters])


@dataclass(frozen=True)
class Correction:
    """The change from the estimated covariance of a fit to the one that is reported.

    A parameter with a model-based variance is written as its regression on its outcome's other
    coefficients, plus an independent remainder. That keeps the whole matrix positive
    semi-definite, and keeps the variances of sums and differences right.
    """

    parameters: Sequence[Parameter]
    reference: Reference
    average: Average
    block: Callable[[int, int], Block]
    """Gives the block of a partition and component. Its scores are not read."""
    estimated: CovarianceOf

    def applied(self, formed: Covariance) -> Covariance:
        """Correct the variances and the matrix of the estimated covariance."""
        scaled = formed.scaled(self.reference.factors)
        if not len(self._replaced):
            return scaled
        variances = scaled.variances.copy()
        variances[self._replaced] = self.between(self._replaced).diagonal()
        return Covariance(variances, formed.joint, self.between(formed.joint))

    def between(self, wanted: Integers) -> Floats:
        """Give the corrected covariance of the parameters at some ascending positions."""
        if not np.isin(self._replaced, wanted).any():
            return self._rescaled(wanted)
        needed = np.union1d(wanted, self._involved)
        replaced, kept, chosen = (
            np.searchsorted(needed, each) for each in (self._replaced, self._kept, wanted)
        )
        slopes, remainder = self._regression
        matrix = self._rescaled(needed)
        matrix[replaced] = slopes @ matrix[kept]
        matrix[:, replaced] = matrix[:, kept] @ slopes.T
        matrix[np.ix_(replaced, replaced)] += remainder
        return matrix[np.ix_(chosen, chosen)]

    def _rescaled(self, wanted: Integers) -> Floats:
        factors = self.reference.factors[wanted]
        matrix = np.nan_to_num(self.estimated(wanted))
        matrix *= factors
        matrix *= factors[:, None]
        return matrix

    @cached_property
    def _replaced(self) -> Integers:
        """(F,)"""
        reference = self.reference
        return np.flatnonzero(reference.few & reference.modelled & ~self.average.boundary)

    @cached_property
    def _involved(self) -> Integers:
        """(F + Q,)"""
        involved = self.reference.involved(self.parameters)
        return involved[~self.average.boundary[involved]]

    @cached_property
    def _kept(self) -> Integers:
        """(Q,)"""
        return np.setdiff1d(self._involved, self._replaced)

    @cached_property
    def _regression(self) -> tuple[Floats, Floats]:
        """The (F, Q) slopes, and the (F, F) covariance of the remainders."""
        positions = self._involved
        estimated, model = self._rescaled(positions), self._model_based(positions)
        replaced = np.isin(positions, self._replaced)
        parameters = [self.parameters[position] for position in positions]
        families = [_family(parameter) for parameter in parameters]
        members = {family: np.array([each == family for each in families]) for family in families}
        groups = members.values()
        if not self.reference.is_calibrated:
            effects = np.ones(len(positions))
            for family, group in members.items():
                nuisance = np.array([_is_nuisance(each, {family}) for each in parameters])
                given = _residuals(model, group, nuisance)
                ratios = _relative(given @ estimated @ given.T, given @ model @ given.T)[0]
                effects[group] = ratios.max(initial=1.0)
            model *= np.sqrt(np.outer(effects, effects))

        to_remainders = np.eye(len(positions))
        for group in groups:
            to_remainders[group & replaced] = _residuals(model, group & replaced, group & ~replaced)
        to_remainders = to_remainders[replaced]
        remainder = _semi_definite(to_remainders @ model @ to_remainders.T)
        found = to_remainders @ estimated @ to_remainders.T
        for own in (np.ix_(group[replaced], group[replaced]) for group in groups):
            ratios, directions = _relative(found[own], remainder[own])
            remainder[own] += (directions * np.maximum(ratios - 1, 0)) @ directions.T
        return -to_remainders[:, ~replaced], remainder

    def _model_based(self, positions: Integers) -> Floats:
        """Average J⁻¹ over the components that hold each entry, and add up the partitions.

        Components see the same subjects, so the variance of their average is at most this.
        """
        stack, weights = self.average.stack, self.average.weights
        place = np.full(len(self.parameters), -1)
        place[positions] = np.arange(len(positions))
        places = place[stack.parameter]
        components = np.unique(stack.component[places >= 0]).tolist()
        total, counts = np.zeros((2, len(positions), len(positions)))
        shares = np.array([stack.total(own[None])[positions] for own in weights])
        for partition, component in product(range(len(weights)), components):
            block, own = self.block(partition, component), places[stack.span(component)]
            transform = block.jacobian[own >= 0] * shares[partition, own[own >= 0], None]
            entries = np.ix_(own[own >= 0], own[own >= 0])
            total[entries] += transform @ block.inverse @ transform.T
            counts[entries] += 1 / len(weights)
        return np.divide(total + total.T, 2 * counts, out=total, where=counts > 0)


def _family(parameter: Parameter) -> tuple[str, str]:
    """An outcome's coefficients are corrected together, and any other parameter alone."""
    return parameter.outcome, "" if column_of(parameter) else parameter.name


def _is_nuisance(parameter: Parameter, families: set[tuple[str, str]]) -> bool:
    """Say whether it is held fixed while the design effect of some coefficients is found.

    A contrast with a few units hardly moves an association or a variance, as an intercept may.
    """
    is_free = parameter.kind != "mean" and len(parameter.effects) < 2
    return is_free and not column_of(parameter) and (parameter.outcome, "") in families


def _residuals(covariance: Floats, rows: Booleans, given: Booleans) -> Floats:
    """Find the (rows, n) map from n variables to the residuals of some, regressed on others."""
    inverse_root = _roots(covariance[np.ix_(given, given)])[1]
    transform = np.eye(len(rows))[rows]
    transform[:, given] = -covariance[np.ix_(rows, given)] @ inverse_root @ inverse_root.T
    return transform


def _roots(covariance: Floats) -> tuple[Floats, Floats]:
    """Find (n, rank) L with LL' the matrix's positive part, and W with W'L the identity."""
    sds = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))[:, None]
    eigenvalues, vectors = np.linalg.eigh(covariance / sds / sds.T)
    positive = eigenvalues > 1e-12 * eigenvalues.max(initial=0.0)
    lengths = np.sqrt(eigenvalues[positive])
    return vectors[:, positive] * lengths * sds, vectors[:, positive] / lengths / sds


def _relative(covariance: Floats, base: Floats) -> tuple[Floats, Floats]:
    """Find (rank,) r and (n, rank) D such that `base` is DD' and `covariance` is D diag(r) D'."""
    root, inverse_root = _roots(base)
    ratios, rotation = np.linalg.eigh(inverse_root.T @ covariance @ inverse_root)
    return ratios, root @ rotation


def _semi_definite(covariance: Floats) -> Floats:
    """Drop negative eigenvalues, which entries from different subfits can give; keep variances."""
    root = _roots(covariance)[0]
    found, wanted = np.sum(root**2, axis=1), np.maximum(covariance.diagonal(), 0)
    root *= np.sqrt(np.divide(wanted, found, out=np.zeros_like(found), where=found > 0))[:, None]
    return root @ root.T
