"""Marginal means, differences and type III tests as users ask for them, in a job or in Python."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from plhpc.estimation.hypotheses import Names
from plhpc.estimation.multiplicity import Adjustment
from plhpc.validation import Settings

Scale = Literal["response", "link"]
Weighting = Literal["observed", "subjects", "equal"]


def _level(value: Any) -> Any:
    if isinstance(value, np.datetime64 | date):
        return str(value)
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float) or value in (np.inf, -np.inf) or value != value:
        raise ValueError(f"should be a number, a date or a level's name, not {value!r:.80}.")
    return str(value) if isinstance(value, bool) else value


def _one_or_more(values: Any) -> Any:
    return values if isinstance(values, Iterable) and not isinstance(values, str) else [values]


Level = Annotated[str | float, BeforeValidator(_level)]
Levels = Annotated[tuple[Level, ...], Field(min_length=1), BeforeValidator(_one_or_more)]


class Means(Settings):
    """The keywords of `Result.means`, and the keys of a job's `[[means]]`."""

    by: Names = ()
    at: Mapping[str, Levels] = {}
    outcomes: Names = ()
    scale: Scale = "response"
    weights: Weighting = "observed"
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that are set, with the one that varies slowest first."""
        return tuple(dict.fromkeys((*self.by, *self.at)))

    @property
    def varied(self) -> tuple[str, ...]:
        """Name the columns that an outcome's model must have, for its means to be worth showing."""
        return self.by


class Differences(Means):
    """The keywords of `Result.differences`, and the keys of a job's `[[differences]]`."""

    between: str
    reference: Level | None = None
    pairs: Literal["reference", "all"] = "reference"
    ratio: StrictBool = False
    adjust: Adjustment | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.between in self.by:
            raise ValueError(f'"{self.between}" is what is compared, so leave it out of by.')
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariate that is compared varies fastest."""
        return (*(name for name in super().columns if name != self.between), self.between)

    @property
    def varied(self) -> tuple[str, ...]:
        return (self.between, *self.by)


class Anova(Settings):
    """The keywords of `Result.anova`, and the keys of a job's `[[anova]]`."""

    terms: Names = ()
    outcomes: Names = ()
    adjust: Adjustment | None = None


def _tables(given: Any) -> Any:
    if isinstance(given, bool):
        return [{}] * given
    return [given] if isinstance(given, Mapping) else given


class Estimands(Settings):
    """All such tables that a job asks for. Each key takes one table or several, or `true`."""

    means: Annotated[tuple[Means, ...], BeforeValidator(_tables)] = ()
    differences: Annotated[tuple[Differences, ...], BeforeValidator(_tables)] = ()
    anova: Annotated[tuple[Anova, ...], BeforeValidator(_tables)] = ()

    def by_name(self) -> dict[str, Means | Anova]:
        """Name each as its file is named: means, means_2 and so on."""
        return {
            f"{key}_{number}" if number > 1 else key: asked
            for key, tables in self
            for number, asked in enumerate(tables, 1)
        }
