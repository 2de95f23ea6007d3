"""How to fit: the `[fit]` table of a job, and the keywords of `plhpc.fit`."""

from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from plhpc.validation import Settings

MOST_QUADRATURE_POINTS = 100
MOST_RESAMPLES = 100_000


def is_whole(value: Any) -> bool:
    """Whether this is a whole number, even if written as 2.0, which is how R sends one."""
    if isinstance(value, float):
        return value.is_integer()
    return isinstance(value, Integral) and not isinstance(value, bool)


def _whole(value: Any) -> int:
    if not is_whole(value):
        raise ValueError(f"should be a whole number, not {value!r}.")
    return int(value)


def _auto_or_count(value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    if not is_whole(value) or int(value) < 1:
        raise ValueError(f'should be "auto" or a whole number from 1 up, not {value!r}.')
    return int(value)


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(_whole)]
AutoOrCount = Annotated[Literal["auto"] | int, BeforeValidator(_auto_or_count)]


class FitOptions(Settings):
    """The estimator. Nothing here depends on where the work runs."""

    method: Literal["pairwise", "full"] = "pairwise"
    anchor: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    partitions: AutoOrCount = "auto"
    partition_by: str | None = None
    stratify: StrictBool = True
    combine: Literal["auto", "average", "pooled", "weighted"] = "auto"
    segments: Annotated[Whole, Field(ge=1)] = 1
    quadrature: AutoOrCount = "auto"
    covariance: Literal["sandwich", "model", "jackknife", "bootstrap"] | None = None
    resamples: Annotated[Whole, Field(ge=2, le=MOST_RESAMPLES)] | None = None
    cluster_by: Annotated[str, Field(min_length=1)] | None = None
    small_sample: StrictBool = True
    seed: Annotated[Whole, Field(ge=0)] = 0
    keep_scores: StrictBool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.anchor and self.method == "full":
            raise ValueError('anchor is for pairs. method = "full" already keeps every outcome.')
        if len(set(self.anchor)) < len(self.anchor):
            raise ValueError("anchor names an outcome twice.")
        if self.partition_by is not None and self.partitions != "auto":
            raise ValueError("give partitions or partition_by, not both.")
        if self.quadrature != "auto" and self.quadrature > MOST_QUADRATURE_POINTS:
            raise ValueError(
                f'quadrature takes at most {MOST_QUADRATURE_POINTS} points. Use "auto", which '
                "controls the integration error."
            )
        if self.resamples is not None and not self.is_resampled:
            raise ValueError('resamples needs covariance = "jackknife" or "bootstrap".')
        if self.cluster_by is not None and self.covariance == "model":
            raise ValueError(
                'covariance = "model" takes the subjects to be independent. With cluster_by, use '
                '"sandwich", "jackknife" or "bootstrap".'
            )
        return self

    @property
    def is_resampled(self) -> bool:
        return self.covariance in ("jackknife", "bootstrap")

    @property
    def is_automatic(self) -> bool:
        """Whether the user chose neither the partitions nor how to combine them."""
        return self.combine == self.partitions == "auto" and self.partition_by is None

    def pooled(self) -> Self:
        return self.model_copy(update={"combine": "pooled"})


def is_pooled(options: FitOptions, partitions: int) -> bool:
    return options.combine == "pooled" and partitions > 1


def may_pool(options: FitOptions, partitions: int) -> bool:
    """Whether the fit averages its partitions only if their subfits show that to be safe."""
    return options.is_automatic and partitions > 1
