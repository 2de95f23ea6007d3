"""The Poisson pairs model as users write it, and its look at the data."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictBool

from plhpc.design import DataSummary, Floats, Request, Sample
from plhpc.errors import InputError
from plhpc.models.base import Diagnostics, Model
from plhpc.models.poisson_pairs.bands import LARGEST_COUNT
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.models.visit_pairs.spec import Lags, PairwiseSpec
from plhpc.models.visit_pairs.times import refuse_repeats, repeats, require_time
from plhpc.models.visit_pairs.wording import labels, named
from plhpc.options import FitOptions

"""A pair takes time in proportion to its smaller count."""
_OVERDISPERSED = 2.0


class PoissonPairs(PairwiseSpec):
    """Repeated counts, with mean exp(x'beta) + theta and covariance theta between visits.

    Args:
        outcome: The column of counts.
        fixed: The right-hand side of a formula, such as "arm * week".
        positive: Keep the covariance at or above zero.
        lags: Upper limits of bands of time between visits, each with its own covariance. Pairs
            that are further apart share one more.
    """

    kind: Literal["poisson-pairs"] = "poisson-pairs"
    positive: StrictBool = False
    lags: Annotated[Lags, Field(max_length=100)] = ()

    def requests(self) -> tuple[Request, ...]:
        return (Request(self.outcome, "count", {"fixed": self.fixed}),)

    def check_data(
        self, layout: DataSummary, partitions: Iterable[tuple[Sample, Sequence[str]]]
    ) -> tuple[DataSummary, tuple[str, ...]]:
        response = layout.responses[self.outcome]
        if self.lags:
            require_time(layout, "lags")
        repeated, huge = [], []
        within = np.zeros(len(self.lags) + 1, dtype=np.int64)
        totals = np.zeros(len(response.terms["fixed"].names))
        for sample, ids in partitions:
            rows = sample.usable(response)
            subject, counts = sample.subject[rows], sample.responses[self.outcome][rows]
            huge += labels(subject[counts > LARGEST_COUNT], ids)
            totals += sample.matrices[response.terms["fixed"].formula][rows].sum(axis=0)
            within[-1] += Pairs.all(sample.subjects, subject).count
            if sample.time is not None:
                time = sample.time[rows]
                repeated += repeats(subject, time, ids)
                for band, lag in enumerate(self.lags):
                    within[band] += Pairs.within(sample.subjects, subject, time, lag).count
        refuse_repeats(repeated, layout.time or "")
        if huge:
            raise InputError(
                f'"{self.outcome}" is above the limit of {LARGEST_COUNT:,} for {named(huge)}. '
                "Correct the counts, or model them as a gaussian outcome of a mixed model."
            )
        facts = {
            "pairs_by_band": np.diff(within, prepend=0).tolist(),
            "column_means": (totals / response.rows).tolist(),
        }
        return replace(layout, facts=facts), ()

    def bind(self, layout: DataSummary, options: FitOptions) -> Model:
        from plhpc.models.poisson_pairs.model import PoissonPairsModel

        self.check(options)
        return PoissonPairsModel(layout, self.outcome, self.lags, self.positive)

    def diagnose(
        self,
        model: Model,
        layout: DataSummary,
        options: FitOptions,
        values: Floats,
        errors: Floats,
        partitions: Iterable[tuple[Sample, Sequence[str], Floats]],
    ) -> Diagnostics:
        from plhpc.models.poisson_pairs.model import PoissonPairsModel

        assert isinstance(model, PoissonPairsModel)
        pairs = zip(model.parameters, values, strict=True)
        negative = [p.name for p, value in pairs if p.kind == "theta" and value < 0]
        impossible, pearson = [], 0.0
        for sample, ids, _ in partitions:
            pearson += model.pearson(values, sample)
            if negative:
                impossible += labels(model.impossible_for(values, sample), ids)

        warnings = []
        if impossible:
            warnings.append(
                f"{', '.join(negative)} is so far below 0 that two counts of 1 have a negative "
                f"probability for {named(impossible)}. The fit is not a distribution for them, and "
                "its means may be too low. Use positive = true."
            )
        elif (dispersion := pearson / layout.responses[self.outcome].rows) > _OVERDISPERSED:
            warnings.append(
                f'The variance of "{self.outcome}" is {dispersion:,.1f} times its fitted mean, and '
                "this model makes them equal. The standard errors allow for that, but theta is "
                "then not the covariance of two visits. A mixed model allows for overdispersion."
            )
        return Diagnostics(warnings=tuple(warnings))
