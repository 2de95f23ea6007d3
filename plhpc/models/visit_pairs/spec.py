"""The settings that the models of pairs of visits share."""

from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator

from plhpc.errors import InputError
from plhpc.models.base import ModelSpec
from plhpc.models.visit_pairs.wording import spelled
from plhpc.options import FitOptions


def _lag(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1e300:
        raise ValueError(f"should be a length of time above 0, not {value!r}.")
    return float(value)


def _rising_lags(value: Any) -> tuple[float, ...]:
    several = hasattr(value, "__iter__") and not isinstance(value, str | dict)
    lags = [_lag(each) for each in (value if several else [value])]
    return tuple(sorted({spelled(lag): lag for lag in lags}.values()))


Lags = Annotated[tuple[float, ...], BeforeValidator(_rising_lags)]
"""One length of time or several, held in rising order."""


class VisitsSpec(ModelSpec):
    """One outcome, whose series are neither cut into segments nor integrated numerically."""

    outcome: str
    fixed: str = "1"

    def __init__(self, outcome: str | None = None, **settings: Any) -> None:
        super().__init__(**settings, **({} if outcome is None else {"outcome": outcome}))

    def check(self, options: FitOptions) -> None:
        self._refuse("anchor", bool(options.anchor), "has only one outcome")
        self._refuse("segments", options.segments > 1, "takes each series whole")
        self._refuse("quadrature", options.quadrature != "auto", "is computed exactly")

    def _refuse(self, setting: str, given: bool, reason: str) -> None:
        if given:
            raise InputError(
                f'{setting} does not apply to "{self.kind}", which {reason}. Remove it.'
            )


class PairwiseSpec(VisitsSpec):
    """A model with no likelihood for a whole series."""

    def check(self, options: FitOptions) -> None:
        super().check(options)
        reason = "has only a likelihood for pairs of visits"
        self._refuse('method = "full"', options.method == "full", reason)
        self._refuse('covariance = "model"', options.covariance == "model", reason)
