"""The autoregressive probit model as users write it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Annotated, Literal

from pydantic import Field

from plhpc.design import DataSummary, Floats, Request, Sample
from plhpc.models.base import Diagnostics, Model, ModelSpec
from plhpc.models.maop.rivals import rival_fits, strata_of
from plhpc.models.maop.spacing import Spacing, gammas_of, measure_spacing
from plhpc.models.visit_pairs.spec import Lags, PairwiseSpec
from plhpc.models.visit_pairs.times import require_time
from plhpc.models.visit_pairs.wording import named, spelled
from plhpc.options import FitOptions

_LOOKS_LIKE_ZERO, _SUBSTANTIAL = 0.01, 0.1


class Maop(PairwiseSpec):
    """Ordered levels of a latent x'beta + u + e, where e is autoregressive in continuous time.

    Args:
        outcome: The column of ordered levels. It may have just two.
        fixed: The right-hand side of a formula, such as "arm + pressure".
        levels: The outcome's values from lowest to highest, if they are text.
        window: Use the pairs of visits at most this far apart; by default, all. From a list, the
            window whose covariance matrix has the smallest determinant is chosen.
        gamma_by: A column whose groups of subjects each have their own serial correlation.
        information: "scores" estimates J from each pair's squared score, not from the Hessian.
    """

    kind: Literal["maop"] = "maop"
    levels: tuple[str | int | float, ...] | None = None
    window: Annotated[Lags, Field(min_length=1, max_length=100)] | None = None
    gamma_by: Annotated[str, Field(min_length=1)] | None = None
    information: Literal["observed", "scores"] = "observed"

    @property
    def _widest(self) -> float:
        return self.window[-1] if self.window else math.inf

    def requests(self) -> tuple[Request, ...]:
        formulas = {"fixed": self.fixed}
        if self.gamma_by is not None:
            formulas["gamma_by"] = f"0 + C(`{self.gamma_by}`)"
        return (Request(self.outcome, "ordinal", formulas, self.levels),)

    def as_written(self, role: str, formula: str) -> str:
        return str(self.gamma_by) if role == "gamma_by" else formula

    def candidates(self) -> Mapping[str, ModelSpec]:
        windows = self.window if self.window and len(self.window) > 1 else ()
        return {f"window = {spelled(w)}": self.model_copy(update={"window": (w,)}) for w in windows}

    def check_data(
        self, layout: DataSummary, partitions: Iterable[tuple[Sample, Sequence[str]]]
    ) -> tuple[DataSummary, tuple[str, ...]]:
        response, time = layout.responses[self.outcome], require_time(layout, '"maop"')
        strata = []

        def noting_strata() -> Iterator[tuple[Sample, Sequence[str]]]:
            for sample, ids in partitions:
                if any(response.terms["fixed"].varying):
                    strata.append(strata_of(response, sample))
                yield sample, ids

        spacing, unpaired = measure_spacing(response, noting_strata(), time, self._widest)
        facts = asdict(spacing) | {"rivals": rival_fits(strata) if strata else []}
        notes = []
        if unpaired:
            within = f" at most {spelled(self._widest)} apart" if self.window else ""
            notes.append(
                f"With no two visits{within}, and so no part in the fit: {named(unpaired)}."
            )
        return replace(layout, facts=facts), tuple(notes)

    def bind(self, layout: DataSummary, options: FitOptions) -> Model:
        from plhpc.models.maop.model import MaopModel

        self.check(options)
        return MaopModel(layout, self.outcome, self._widest, self.information == "scores")

    def diagnose(
        self,
        model: Model,
        layout: DataSummary,
        options: FitOptions,
        values: Floats,
        errors: Floats,
        partitions: Iterable[tuple[Sample, Sequence[str], Floats]],
    ) -> Diagnostics:
        """Warn of a gamma that is near 0 only because of the unit of time."""
        estimates = dict(zip(model.parameters, values, strict=True))
        gaps = zip(
            gammas_of(layout.responses[self.outcome]), Spacing.of(layout.facts).typical, strict=True
        )
        warnings = [
            f"{gamma.name} is near 0 only because one unit of time is long: over a typical gap of "
            f"{gap:.2g} the correlation is {estimates[gamma] ** gap:.2g}. Its standard error, and "
            "any average over partitions, mislead. Give the times as numbers in a smaller unit."
            for gamma, gap in gaps
            if estimates[gamma] < _LOOKS_LIKE_ZERO and estimates[gamma] ** gap > _SUBSTANTIAL
        ]
        return Diagnostics(warnings=tuple(warnings))
