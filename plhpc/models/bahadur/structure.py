"""The parameters of Bahadur's model on one data set, and the rows that its estimator reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import block_diag

from plhpc.design import DataSummary, Floats, OutcomeSummary, Sample
from plhpc.errors import InputError
from plhpc.models.bahadur.correlations import VisitCorrelations
from plhpc.models.bahadur.dropout import Dropout
from plhpc.models.bahadur.series import VisitSeries
from plhpc.models.basis import Basis
from plhpc.options import FitOptions
from plhpc.parameters import Parameter, quoted


@dataclass(frozen=True)
class Formulation:
    """The keys of a job's `[model]` table that the estimator reads."""

    outcome: str
    fixed: str
    correlation: str
    dropout: Dropout


@dataclass(frozen=True)
class Structure:
    """The parameters are the mean's, the correlations, then those of each working model."""

    response: OutcomeSummary
    dropout: Dropout
    time: str | None
    times: Floats | None
    """(visits,) the schedule; None for exchangeable clusters, which have no order."""
    mean: Basis
    correlations: VisitCorrelations
    working: Mapping[str, tuple[Basis, Basis]]
    """By role, the columns after a response of 0 and of 1."""

    @classmethod
    def of(cls, spec: Formulation, layout: DataSummary, options: FitOptions) -> "Structure":
        """`layout` holds what `check_data` found."""
        outcome, dropout = spec.outcome, spec.dropout
        response = layout.responses[outcome]
        times = None if layout.time is None else np.array(layout.facts["times"], dtype=float)
        visits = response.longest if times is None else len(times)
        correlations = VisitCorrelations(
            outcome, spec.correlation, visits, options.method == "full"
        )
        if correlations.full and response.longest < visits:
            raise InputError(
                f'method = "full" needs a subject who has all {visits} visits, and there is none. '
                'Use method = "pairwise".'
            )
        for terms in response.all_terms:
            if not (terms.intercept or terms.names):
                raise InputError('A formula has no columns. Write "1" for an intercept alone.')
        working = {}
        for role in dropout.formulas:
            after_0, after_1 = response.transitions[role]
            working[role] = Basis.of(after_0), Basis.of(after_1)
        mean = Basis.of(response.terms["fixed"])
        return cls(response, dropout, layout.time, times, mean, correlations, working)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        outcome = self.response.outcome
        # With no group, a working model's coefficients stay out of the tests of a term.
        working = [
            Parameter(f"{role}({quoted(outcome)}):{name}", outcome, role, name)
            for role, (basis, _) in self.working.items()
            for name in basis.names
        ]
        own = self.mean.coefficients(outcome, "odds ratio")
        return (*own, *self.correlations.parameters, *working)

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where "mean", "rho" and each working model stand among the parameters."""
        sizes = {"mean": self.mean.size, "rho": len(self.correlations.parameters)}
        sizes |= {role: basis.size for role, (basis, _) in self.working.items()}
        edges = pairwise(accumulate(sizes.values(), initial=0))
        return {part: slice(*edge) for part, edge in zip(sizes, edges, strict=True)}

    @cached_property
    def to_reported(self) -> Floats:
        """(k, k) from working coordinates. Correlations are their own."""
        working = (basis.to_reported for basis, _ in self.working.values())
        correlations = np.eye(len(self.correlations.parameters))
        return block_diag(self.mean.to_reported, correlations, *working)

    def series(self, sample: Sample) -> VisitSeries:
        """Padded, unless pairs of seen visits are all that is needed."""
        series = VisitSeries.of(sample, self.response, self.times)
        if self.dropout.gaps == "cut":
            series = series.cut()
        if self.dropout.corrects:
            return series.padded()
        seen = series.only(series.seen)
        return seen.padded() if self.correlations.full else seen
