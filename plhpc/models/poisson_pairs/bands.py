"""The bands of time between visits, each of which has its own covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.models.visit_pairs.pairs import widened
from plhpc.models.visit_pairs.wording import spelled
from plhpc.parameters import Parameter, quoted

LARGEST_COUNT = 1_000_000


@dataclass(frozen=True)
class Bands:
    """Band i holds the lags above `limits[i - 1]` and up to `limits[i]`. The last has no end."""

    limits: tuple[float, ...]
    parameters: tuple[Parameter, ...]

    @classmethod
    def of(cls, outcome: str, lags: Sequence[float], pairs: Sequence[int], positive: bool) -> Self:
        """The bands that end at `lags`, and one beyond if it is needed, given the pairs in each."""
        terms = [*map(spelled, lags), f">{spelled(lags[-1])}"] if lags else [""]
        if lags and not pairs[-1]:
            terms.pop()
        names = [f"theta({quoted(outcome)}{',' * bool(term)}{term})" for term in terms]
        if not any(pairs):
            raise InputError(
                f'No subject has two visits with "{outcome}", so {names[0]} cannot be estimated. '
                "Check the subject column."
            )
        for band, term in enumerate(terms):
            if not pairs[band]:
                above = f"more than {terms[band - 1]} and " if band else ""
                raise InputError(
                    f"No two visits of a subject are {above}at most {term} apart, so "
                    f"{names[band]} cannot be estimated. Remove {term} from lags."
                )
        parameters = tuple(
            Parameter(name, outcome, "theta", term, scale="log", tested=False)
            if positive
            else Parameter(name, outcome, "theta", term)
            for name, term in zip(names, terms, strict=True)
        )
        return cls(tuple(lags[: len(terms) - 1]), parameters)

    def __len__(self) -> int:
        return len(self.parameters)

    def holding(self, lags: Floats) -> Integers:
        """The band of each lag."""
        return np.searchsorted([widened(limit) for limit in self.limits], lags)
