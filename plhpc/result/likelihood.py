"""The log-likelihood, AIC and BIC of a fit that has a true likelihood."""

import math
from dataclasses import dataclass

from plhpc.errors import InputError
from plhpc.result.clic import fits_partitions_apart
from plhpc.store.record import Record


@dataclass(frozen=True)
class Likelihood:
    """A maximised likelihood, with all its constants."""

    loglik: float
    parameters: int
    observations: int
    """The rows of all outcomes together, which is what R counts for BIC."""

    @classmethod
    def of(cls, record: Record) -> "Likelihood":
        spec = record.spec
        if not spec.is_likelihood:
            raise InputError(
                "This fit has no true likelihood, and so no log-likelihood, AIC or BIC. Rank fits "
                "by CLIC with plhpc.compare, or test them with plhpc.ratio_test or score_test."
            )
        if fits_partitions_apart(record.spec):
            raise InputError(
                "Each partition of this fit has its own maximum, so no one log-likelihood belongs "
                'to its estimates. Fit it with combine = "pooled".'
            )
        rows = sum(response.rows for response in spec.layout.responses.values())
        return cls(sum(each.loglik for each in record.receipts), spec.components[0].size, rows)

    @property
    def aic(self) -> float:
        return 2 * (self.parameters - self.loglik)

    @property
    def bic(self) -> float:
        return self.parameters * math.log(self.observations) - 2 * self.loglik
