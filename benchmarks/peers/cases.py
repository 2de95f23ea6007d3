"""The models that are compared, and what a peer must answer."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

import plhpc
from benchmarks.studies import COVARIATES, diabetes, trends


@dataclass(frozen=True)
class Case:
    title: str
    outcomes: tuple[str, ...]
    family: str
    covariates: tuple[str, ...] = COVARIATES
    random: str = "1"
    data: Callable[[int], pd.DataFrame] = diabetes

    @property
    def fixed(self) -> str:
        return " + ".join(self.covariates)

    @property
    def model(self) -> plhpc.Mixed:
        outcomes = dict.fromkeys(self.outcomes, self.family)
        return plhpc.Mixed(outcomes, fixed=self.fixed, random=self.random)


@dataclass(frozen=True)
class Timing:
    """Median seconds of a fit with standard errors, and its estimates under plhpc's names."""

    seconds: float
    estimates: dict[str, float]


class AbsentError(Exception):
    """A peer is not installed."""


BINARY = Case("one binary outcome", ("high_ldl",), "binary")
ORDINAL = Case("one ordinal outcome", ("ldl",), "ordinal")
PAIR = Case("binary pair", ("high_ldl", "high_hba1c"), "binary")
SLOPES = Case(
    "Gaussian with slopes", ("y0",), "gaussian", ("time", "age"), "1 + time", lambda n: trends(n, 1)
)
