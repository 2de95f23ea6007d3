"""Bahadur's model as users write it."""

from collections.abc import Iterable, Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from plhpc.design import Floats, Layout, Request, Sample
from plhpc.errors import InputError
from plhpc.models.seam import Model, Review
from plhpc.models.visit_pairs.spec import VisitsSpec
from plhpc.options import FitOptions
from plhpc.settings import Settings


class Dropout(Settings):
    """What to do about the visits that were missed."""

    cases: Literal["available", "pairs", "complete"] = "available"
    correction: Literal["none", "ipw", "expected", "doubly-robust"] = "none"
    model: str | None = None
    predict: str | None = None
    gaps: Literal["keep", "cut"] = "keep"

    @model_validator(mode="after")
    def _has_its_models(self) -> Self:
        for needed, key, what in (
            (self.weighs, "model", "leaving before a visit"),
            (self.imputes, "predict", "the next response"),
        ):
            if needed and getattr(self, key) is None:
                raise ValueError(
                    f'correction = "{self.correction}" needs a formula for {what}, as in '
                    f'{key} = "previous + arm".'
                )
        return self

    @property
    def corrects(self) -> bool:
        return self.correction != "none"

    @property
    def weighs(self) -> bool:
        return self.correction in ("ipw", "doubly-robust")

    @property
    def imputes(self) -> bool:
        return self.correction in ("expected", "doubly-robust")

    @property
    def formulas(self) -> dict[str, str]:
        """Those of the working models in use, by role."""
        used = {"dropout": self.weighs and self.model, "predict": self.imputes and self.predict}
        return {role: text for role, text in used.items() if isinstance(text, str)}


class Bahadur(VisitsSpec):
    """A marginal logistic model of a binary outcome, with correlations between its visits.

    Args:
        outcome: The column of responses.
        fixed: The right-hand side of a formula, such as "age + smoke".
        correlation: "toeplitz" (one for each lag), "exchangeable" or "unstructured".
        levels: The outcome's two values, with the event last.
        dropout: A mapping with any of "cases", "correction", "model", "predict" and "gaps".
    """

    kind: Literal["bahadur"] = "bahadur"
    correlation: Literal["toeplitz", "exchangeable", "unstructured"] = "toeplitz"
    levels: tuple[str | int | float, ...] | None = None
    dropout: Dropout = Field(default_factory=Dropout)

    def requests(self) -> tuple[Request, ...]:
        formulas = {"fixed": self.fixed}
        return (Request(self.outcome, "binary", formulas, self.levels, self.dropout.formulas),)

    def check(self, options: FitOptions) -> None:
        super().check(options)
        dropout = self.dropout
        if options.method == "full" and dropout.cases == "pairs":
            raise InputError(
                'cases = "pairs" needs method = "pairwise". The full likelihood takes "available" '
                'or "complete".'
            )

    def survey(
        self, layout: Layout, partitions: Iterable[tuple[Sample, Sequence[str]]]
    ) -> tuple[Layout, tuple[str, ...]]:
        from plhpc.models.bahadur.survey import survey

        return survey(self, layout, partitions)

    def bind(self, layout: Layout, options: FitOptions) -> Model:
        from plhpc.models.bahadur.model import BahadurModel
        from plhpc.models.bahadur.structure import Structure

        self.check(options)
        return BahadurModel(Structure.of(self, layout, options))

    def review(
        self,
        layout: Layout,
        options: FitOptions,
        values: Floats,
        partitions: Iterable[tuple[Sample, Sequence[str], Floats]],
    ) -> Review:
        from plhpc.models.bahadur.review import review
        from plhpc.models.bahadur.structure import Structure

        structure = Structure.of(self, layout, options)
        return review(structure, values, partitions, pooled=options.combine == "pooled")
