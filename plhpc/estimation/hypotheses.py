"""Linear hypotheses as users state them, in a job's `[[tests]]` or in `Result.wald`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, StrictBool, model_validator

from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.parameters import Parameter
from plhpc.validation import Settings, suggest


def _several(value: Any) -> Any:
    return (value,) if isinstance(value, str | Mapping) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_several)]
Weights = Annotated[tuple[dict[str, float], ...], BeforeValidator(_several)]


@dataclass(frozen=True)
class Contrasts:
    """q linear combinations of m parameters, so that only their covariance is ever needed."""

    positions: Integers
    """(m,) in the model's parameters."""
    weights: Floats
    """(q, m)"""


def positions_of(names: Iterable[str], parameters: Sequence[Parameter]) -> list[int]:
    """Where the named parameters stand."""
    known = {parameter.name: position for position, parameter in enumerate(parameters)}
    try:
        return [known[name] for name in names]
    except KeyError as error:
        name = str(error.args[0])
        raise InputError(f'There is no parameter "{name}". {suggest(name, known)}') from None


def contrasts(rows: Sequence[Mapping[str, float]], parameters: Sequence[Parameter]) -> Contrasts:
    """Build contrasts from weights by parameter name, with one mapping for each combination."""
    if not all(any(row.values()) for row in rows):
        raise InputError("A contrast needs at least one parameter with a weight other than 0.")
    named = {name: None for row in rows for name in row}
    positions = np.array(positions_of(named, parameters))
    weights = np.array([[row.get(name, 0.0) for name in named] for row in rows], dtype=float)
    used = weights.any(axis=0)
    return Contrasts(positions[used], weights[:, used])


@lru_cache(maxsize=4096)
def factors(term: str) -> frozenset[str]:
    """What a term multiplies, without regard to their order or to spaces."""
    return frozenset(re.findall(r"(?:`[^`]*`|\[[^]]*]|[^:])+", "".join(term.split())))


def spell(row: Mapping[str, float]) -> str:
    """A combination as people write it, such as `a - 2 b`."""
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{name}"
        for name, weight in row.items()
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")


class WaldTest(Settings):
    """The hypothesis that some parameters, a term's coefficients or contrasts equal `value`."""

    name: str = ""
    parameters: Names = ()
    term: str | None = None
    outcomes: Names = ()
    contrast: Weights = ()
    equal: StrictBool = False
    value: float = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.parameters) + (self.term is not None) + bool(self.contrast) != 1:
            raise ValueError("give exactly one of parameters, term and contrast.")
        if self.outcomes and self.term is None:
            raise ValueError("outcomes narrows a term, so give term too.")
        if self.equal and (self.contrast or self.value):
            raise ValueError("equal goes with parameters or term, and takes no value.")
        return self

    @property
    def label(self) -> str:
        """The user's name for the test, or else the hypothesis in words."""
        if self.name:
            return self.name
        if self.term is not None:
            where = ", ".join(self.outcomes) or "all outcomes"
            claim = "is equal" if self.equal else f"= {self.value:g}"
            return f"{self.term} {claim} in {where}"
        sides = [*self.parameters, *map(spell, self.contrast)]
        return " = ".join(sides if self.equal else [*sides, f"{self.value:g}"])

    def matrix(self, parameters: Sequence[Parameter]) -> Contrasts:
        """The hypothesis as independent rows, or InputError if the model cannot answer it."""
        rows = self.contrast or self._rows(parameters)
        found = contrasts(rows, parameters)
        for row in found.weights:
            first, *others = (parameters[i] for i in found.positions[row != 0])
            if not others and not self.value and not first.tested:
                raise InputError(
                    f"{first.name} cannot be tested against 0, where a Wald test does not hold. "
                    "Read its interval instead."
                )
        return Contrasts(found.positions, self._independent(found.weights))

    def _rows(self, parameters: Sequence[Parameter]) -> list[dict[str, float]]:
        families = [list(dict.fromkeys(self.parameters))]
        for name in self.parameters:
            if name in (p.group for p in parameters) and name not in (p.name for p in parameters):
                raise InputError(f'"{name}" is a term, not a parameter. Give term = "{name}".')
        if self.term is not None:
            by_column: dict[str, list[str]] = {}
            for parameter in self._coefficients(self.term, parameters):
                by_column.setdefault(parameter.column, []).append(parameter.name)
            families = list(by_column.values())
        if not self.equal:
            return [{name: 1.0} for names in families for name in names]
        if rows := [{a: 1.0, b: -1.0} for names in families for a, b in pairwise(names)]:
            return rows
        raise InputError(f'The test "{self.label}" needs two or more parameters to compare.')

    def _coefficients(self, term: str, parameters: Sequence[Parameter]) -> list[Parameter]:
        fixed = [p for p in parameters if p.group and p.tested and not p.effects]
        wanted = factors(term)
        found = [p for p in fixed if wanted in map(factors, (p.group, p.column, p.term))]
        if not found:
            terms = [p.group for p in fixed]
            advice = suggest(term, terms) if terms else "It has no covariates."
            raise InputError(f'The model has no term "{term}". {advice}')
        having = [p.outcome for p in found]
        for outcome in self.outcomes:
            if outcome not in having:
                raise InputError(
                    f'No outcome "{outcome}" has the term "{term}". {suggest(outcome, having)}'
                )
        return [p for p in found if not self.outcomes or p.outcome in self.outcomes]

    def _independent(self, weights: Floats) -> Floats:
        """Drop the rows that follow from earlier ones, so that each left is a degree of freedom."""
        if not self.contrast:
            return weights
        scaled = weights / np.abs(weights).max(axis=0)
        kept: list[int] = []
        for row in range(len(weights)):
            if np.linalg.matrix_rank(scaled[[*kept, row]]) > len(kept):
                kept.append(row)
        with_value = np.column_stack([scaled, np.ones(len(scaled))])
        if self.value and np.linalg.matrix_rank(with_value) > len(kept):
            raise InputError(f'The contrasts of "{self.label}" cannot all equal {self.value:g}.')
        return weights[kept]
