"""Bahadur's model as users write it."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from plhpc.design import DataSummary, Floats, Request, Sample
from plhpc.errors import InputError
from plhpc.models.bahadur.dropout import Dropout
from plhpc.models.base import Diagnostics, Model
from plhpc.models.visit_pairs.spec import VisitsSpec
from plhpc.options import FitOptions

if TYPE_CHECKING:
    from plhpc.models.bahadur.structure import Formulation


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

    def check_data(
        self, layout: DataSummary, partitions: Iterable[tuple[Sample, Sequence[str]]]
    ) -> tuple[DataSummary, tuple[str, ...]]:
        from plhpc.models.bahadur.data_checks import check_data

        return check_data(self._formulation(), layout, partitions)

    def bind(self, layout: DataSummary, options: FitOptions) -> Model:
        from plhpc.models.bahadur.model import BahadurModel
        from plhpc.models.bahadur.structure import Structure

        self.check(options)
        return BahadurModel(Structure.of(self._formulation(), layout, options))

    def diagnose(
        self,
        model: Model,
        layout: DataSummary,
        options: FitOptions,
        values: Floats,
        errors: Floats,
        partitions: Iterable[tuple[Sample, Sequence[str], Floats]],
    ) -> Diagnostics:
        from plhpc.models.bahadur.diagnostics import diagnose
        from plhpc.models.bahadur.structure import Structure

        structure = Structure.of(self._formulation(), layout, options)
        return diagnose(structure, values, partitions, pooled=options.combine == "pooled")

    def _formulation(self) -> "Formulation":
        from plhpc.models.bahadur.structure import Formulation

        return Formulation(self.outcome, self.fixed, self.correlation, self.dropout)
