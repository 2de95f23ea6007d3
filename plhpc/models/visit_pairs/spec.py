"""The settings that models with only a pairwise likelihood share."""

from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator

from plhpc.errors import InputError
from plhpc.models.seam import ModelSpec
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


def spelled(time: float) -> str:
    """A time as it appears in names and messages, free of rounding noise."""
    return f"{time:.12g}"


class PairwiseSpec(ModelSpec):
    """One outcome, whose visits are taken in pairs."""

    outcome: str
    fixed: str = "1"

    def __init__(self, outcome: str | None = None, **settings: Any) -> None:
        super().__init__(**settings, **({} if outcome is None else {"outcome": outcome}))

    def check(self, options: FitOptions) -> None:
        refused = {
            'method = "full"': options.method == "full",
            'covariance = "model"': options.covariance == "model",
            "segments": options.segments > 1,
            "quadrature": options.quadrature != "auto",
        }
        for setting, given in refused.items():
            if given:
                raise InputError(
                    f'{setting} does not apply to "{self.kind}", which has only a likelihood for '
                    "pairs of visits, computed exactly. Remove it."
                )
