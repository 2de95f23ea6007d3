"""Subjects' random effects given all their outcomes, and how they depend on the estimates."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from plhpc.design import Floats, Integers, Sample
from plhpc.models.mixed.effects import estimated_covariance
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.model import MixedModel, own_values
from plhpc.models.mixed.posterior import Posterior
from plhpc.models.mixed.residuals import estimated_rho
from plhpc.models.mixed.shared_errors import SharedErrors

_NUMBERS = 2**19  # in the covariances of the subjects that are taken together


def bands(model: MixedModel, sample: Sample, wider: int = 1) -> Iterator[Integers]:
    """Sorted sets of subjects to take together, if each needs `wider` times its covariance matrix.

    The largest counts in a band set the precision of all its integrals, so they are kept together.
    """
    size, n = sum(outcome.random.size for outcome in model.outcomes), sample.subjects
    largest = np.zeros(n)
    for outcome in (each for each in model.outcomes if each.scale == "count"):
        np.fmax.at(largest, sample.subject, sample.responses[outcome.name])
    count = min(n, 1 + n * size**2 * wider // _NUMBERS)
    yield from map(np.sort, np.array_split(np.argsort(largest, kind="stable"), count))


class JointEffects:
    """The normal posterior of n subjects' D effects, at a model's (P,) values."""

    def __init__(self, model: MixedModel, values: Floats, sample: Sample) -> None:
        self._model, self._values, self._sample = model, values, sample
        self.names = [effect for outcome in model.outcomes for effect in outcome.effects]
        self.prior = estimated_covariance(self.names, self._model.by_name(values))
        self._posterior = Posterior(
            model.outcomes,
            self._own(values),
            self.prior,
            sample,
            shared=self._shared(values),
            rough=True,
        )
        self.means, self.covariances = self._posterior.means, self._posterior.covariances

    @cached_property
    def deviations(self) -> Floats:
        """(n, D)"""
        return np.sqrt(self.covariances.diagonal(axis1=1, axis2=2).clip(0))

    def block(self, outcome: Outcome) -> slice:
        """Where an outcome's effects are among the D."""
        first = self.names.index(outcome.effects[0])
        return slice(first, first + outcome.random.size)

    def values_of(self, outcome: Outcome) -> Floats:
        return own_values(outcome, self._model.by_name(self._values))

    def random_part(
        self, outcome: Outcome, rows: Sample, subject: Integers
    ) -> tuple[Floats, Floats]:
        """The (rows,) mean and variance of z'b, for rows that belong to these subjects."""
        block, z = self.block(outcome), outcome.random.columns(rows)
        variance = np.einsum("ri,rij,rj->r", z, self.covariances[subject, block, block], z)
        return (z * self.means[subject, block]).sum(axis=1), variance.clip(0)

    def draw(self, rng: np.random.Generator) -> Floats:
        """(n, D) one draw for each subject."""
        scale = np.where(self.deviations > 0, self.deviations, 1.0)
        variances, axes = np.linalg.eigh(self.covariances / scale[:, :, None] / scale[:, None])
        # The symmetric root is unique, so every machine draws the same values from one seed.
        turned = rng.standard_normal(self.means.shape)[:, None] @ axes
        drawn = (axes * turned * np.sqrt(variances.clip(0))[:, None]).sum(axis=2)
        return self.means + self.deviations * drawn

    def slopes(self, positions: Integers, steps: Floats) -> Floats:
        """(n, D, m) the derivatives of the means in m parameters, given steps that are small."""
        k, u = self._posterior.prior_response()
        sd = np.sqrt(self.prior.diagonal())
        slopes = np.zeros((len(positions), *self.means.shape))
        for j, position in enumerate(positions.tolist()):
            parameter = self._model.parameters[position]
            if parameter.kind == "sd":
                a = self.names.index(parameter.effects[0])
                moved = k[..., a] * self.means[:, [a]] + self.covariances[..., a] * u[:, [a]]
                slopes[j] = moved / (sd[a] or np.inf)
            elif parameter.kind == "cor":
                a, b = map(self.names.index, parameter.effects)
                slopes[j] = sd[a] * sd[b] * (k[..., a] * u[:, [b]] + k[..., b] * u[:, [a]])
            elif parameter.kind != "cov":  # which only repeats those two
                change = self._pull(position, steps[j]) - self._pull(position, -steps[j])
                slopes[j] = (self.covariances @ change[..., None])[..., 0] / (2 * steps[j])
        return np.moveaxis(slopes, 0, -1)

    def _pull(self, position: int, step: float) -> Floats:
        """(n, D) the part of the log-likelihood's slope at the means that one parameter moves."""
        values, parameter = self._values.copy(), self._model.parameters[position]
        values[position] += step
        shared = self._shared(values)
        pull = shared.pull(self.means) if shared else np.zeros_like(self.means)
        for m, outcome in enumerate(self._model.outcomes):
            if parameter in outcome.parameters:
                own = own_values(outcome, self._model.by_name(values))
                pull[:, self.block(outcome)] += self._posterior.pull(m, own)
        return pull

    def _shared(self, values: Floats) -> SharedErrors | None:
        outcomes = self._model.outcomes
        if self._model.parameters[-1].kind != "rho" or sum(o.closed_form for o in outcomes) < 2:
            return None
        rho = estimated_rho(outcomes, self._model.by_name(values))
        return SharedErrors(outcomes, self._own(values), rho, self._sample)

    def _own(self, values: Floats) -> list[Floats]:
        named = self._model.by_name(values)
        return [own_values(outcome, named) for outcome in self._model.outcomes]
