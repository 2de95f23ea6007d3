"""What correlated residuals add to the likelihood of the Gaussian outcomes' random effects.

With standardised residuals e at a visit, the log-likelihood is -e'R⁻¹e/2, and that of independent
outcomes is -e'e/2. Their difference is a normal factor in the effects, with weights R⁻¹ - I.
"""

from collections.abc import Sequence

import numpy as np

from plhpc.design import Floats, Sample
from plhpc.models.mixed.families.base import Outcome

_RIDGE = 1e-8  # the nearest valid matrix of correlations is singular


class SharedErrors:
    """For n subjects and D effects as reported. Rows of other families add nothing.

    Args:
        values: Each of the M outcomes' own parameters.
        rho: (M, M)
    """

    def __init__(
        self, outcomes: Sequence[Outcome], values: Sequence[Floats], rho: Floats, sample: Sample
    ) -> None:
        self._sample = sample
        self._owner = np.repeat(np.arange(len(outcomes)), [o.random.size for o in outcomes])
        seen = np.column_stack([sample.usable(o.response) & o.closed_form for o in outcomes])
        self._residuals = np.zeros(seen.shape)
        self._design = np.zeros((len(seen), len(self._owner)))
        for m, (outcome, own) in enumerate(zip(outcomes, values, strict=True)):
            if (rows := seen[:, m]).any():
                residuals = sample.responses[outcome.name] - outcome.predictor(own, sample)
                self._residuals[rows, m] = residuals[rows] / own[-1]
                columns = outcome.random.columns(sample)[rows] / own[-1]
                self._design[np.ix_(rows, self._owner == m)] = columns

        patterns, which = np.unique(seen, axis=0, return_inverse=True)
        identity = np.eye(len(outcomes))
        among = (1 - _RIDGE) * (rho - identity) * (patterns[:, :, None] & patterns[:, None])
        self._weights = (np.linalg.inv(identity + among) - identity)[which.ravel()]

    @property
    def precision(self) -> Floats:
        """(n, D, D)"""
        weights = self._weights[:, self._owner][:, :, self._owner]
        return self._sums(self._design[:, :, None] * weights * self._design[:, None])

    def pull(self, effects: Floats) -> Floats:
        """(n, D) the slope of the factor's log at these (n, D) effects."""
        members = self._owner[:, None] == np.unique(self._owner)
        left = self._residuals - (self._design * effects[self._sample.subject]) @ members
        return self._sums(self._design * (self._weights @ left[..., None])[:, self._owner, 0])

    def _sums(self, values: Floats) -> Floats:
        sums = np.zeros((self._sample.subjects, *values.shape[1:]))
        np.add.at(sums, self._sample.subject, values)
        return sums
