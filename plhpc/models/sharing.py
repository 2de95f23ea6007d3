"""Starts that a model's subfits share: each outcome is fitted alone once in each partition."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias, runtime_checkable

from plhpc.design import Sample
from plhpc.estimation.objective import Objective
from plhpc.models.base import Model

Objectives: TypeAlias = Callable[[int, Sample], Objective]
"""`Model.objective`, for the subjects of one partition."""


@runtime_checkable
class SharesStarts(Protocol):
    """A model whose subfits start from fits of single outcomes."""

    def singles(self, component: int) -> tuple[str, ...]:
        """The outcomes whose fits alone this component starts from, and may share with others."""

    def fit_single(self, outcome: str, sample: Sample, whole: bool) -> Any:
        """The outcome's fit alone, which never fails.

        If `whole`, it holds a few numbers for each subject, which spare each subfit a pass.
        """

    def objectives(self, singles: Mapping[str, Any]) -> Objectives:
        """Objectives that start from these results of `fit_single`, and find the rest once each.

        The starts are the same whichever are given.
        """


def objectives_of(model: Model, singles: Mapping[str, Any] | None = None) -> Objectives:
    """The objectives of one partition, which share whatever the model can."""
    return model.objectives(singles or {}) if isinstance(model, SharesStarts) else model.objective
