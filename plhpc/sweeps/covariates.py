"""The distributions from which a population's covariates are drawn."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool, StrictFloat, field_validator, model_validator

from plhpc.design import Floats
from plhpc.validation import Settings, suggest

Probability = Annotated[StrictFloat, Field(ge=0, le=1)]

# By distribution: the keys that it takes.
_KEYS = {
    "bernoulli": ("p", "balanced"),
    "categorical": ("levels", "p", "balanced"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "uniform": ("low", "high"),
}


class Covariate(Settings):
    """One column, drawn independently of the others, for each cluster, subject or visit."""

    distribution: str
    per: Literal["cluster", "subject", "visit"] = "subject"
    p: tuple[Probability, ...] = ()
    levels: tuple[str, ...] | tuple[StrictFloat, ...] = ()
    balanced: StrictBool = False
    """Whether the values come in their exact shares, in random order."""
    mean: StrictFloat = 0.0
    sd: Annotated[StrictFloat, Field(gt=0)] = 1.0
    low: StrictFloat = 0.0
    high: StrictFloat = 1.0

    @field_validator("p", mode="before")
    @classmethod
    def _one_or_several(cls, p: Any) -> Any:
        return p if isinstance(p, list | tuple) else [p]

    @model_validator(mode="after")
    def _check(self) -> Self:
        name = self.distribution
        if name not in _KEYS:
            raise ValueError(f'unknown distribution "{name}". {suggest(name, _KEYS)}')
        if foreign := sorted(self.model_fields_set - {"distribution", "per", *_KEYS[name]}):
            raise ValueError(f'"{name}" takes {", ".join(_KEYS[name])}, not "{foreign[0]}".')
        if self.low >= self.high:
            raise ValueError("low must be less than high.")
        if name == "bernoulli" and len(self.p) > 1:
            raise ValueError("p should be one number, the probability of a 1.")
        if name == "categorical":
            if not 2 <= len(set(self.levels)) == len(self.levels):
                raise ValueError("levels should list two or more different values.")
            if self.p and (len(self.p) != len(self.levels) or abs(sum(self.p) - 1) > 1e-6):
                raise ValueError("p should give each level a probability, and add up to 1.")
        if self.values and not self._shares.all():
            raise ValueError("p leaves a value with no chance of being drawn.")
        return self

    @property
    def values(self) -> tuple[str | float, ...]:
        """What it can be, if it is discrete."""
        return (0.0, 1.0) if self.distribution == "bernoulli" else self.levels

    @property
    def is_text(self) -> bool:
        return any(isinstance(level, str) for level in self.levels)

    @property
    def _shares(self) -> Floats:
        if not self.p:
            return np.full(len(self.values), 1 / len(self.values))
        shares = np.array([1 - self.p[0], self.p[0]] if len(self.p) == 1 else self.p)
        return shares / shares.sum()

    def draw(self, size: int, rng: np.random.Generator) -> NDArray[Any]:
        """(size,) numbers or texts."""
        if self.distribution == "uniform":
            return rng.uniform(self.low, self.high, size)
        if not self.values:
            normal = rng.normal(self.mean, self.sd, size)
            return np.exp(normal) if self.distribution == "lognormal" else normal
        places = (rng.permutation(size) + 0.5) / size if self.balanced else rng.random(size)
        values = np.array(self.values, dtype=object if self.is_text else float)
        return values[np.searchsorted(self._shares.cumsum()[:-1], places, side="right")]

    def with_every_value(self) -> "Covariate":
        """A stand-in whose rare values are sure to be seen in a small draw."""
        return self.model_copy(update={"p": (), "balanced": True}) if self.values else self
