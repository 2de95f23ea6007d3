"""Which correlation belongs to each set of visits, and what it is called."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from plhpc.design import Booleans, Integers
from plhpc.errors import InputError
from plhpc.parameters import Parameter, quoted

MOST_CORRELATIONS = 300
MOST_FULL_VISITS = 8


@dataclass(frozen=True)
class VisitCorrelations:
    """Those of pairs, by `pattern`, and then for a `full` likelihood those of higher order.

    Each larger set of visits has its own, except that exchangeable sets of one size share one.
    """

    outcome: str
    pattern: str
    visits: int
    full: bool

    def __post_init__(self) -> None:
        if self.full and self.visits > MOST_FULL_VISITS:
            raise InputError(
                f'method = "full" takes at most {MOST_FULL_VISITS} visits, and "{self.outcome}" '
                f'has {self.visits:,}. Use method = "pairwise".'
            )
        if self.of_pairs > MOST_CORRELATIONS:
            raise InputError(
                f'correlation = "{self.pattern}" has {self.of_pairs:,} parameters for '
                f"{self.visits:,} visit times, and the limit is {MOST_CORRELATIONS}. Choose a "
                "simpler structure, or group the times."
            )

    @property
    def of_pairs(self) -> int:
        """How many belong to pairs."""
        lags = self.visits - 1
        return {"exchangeable": 1, "toeplitz": lags}.get(self.pattern, self.visits * lags // 2)

    def position(self, j: Integers, k: Integers) -> Integers:
        """Which one belongs to visits j < k, counted from 0."""
        if self.pattern == "exchangeable":
            return np.zeros_like(j)
        if self.pattern == "toeplitz":
            return k - j - 1
        return j * (2 * self.visits - j - 1) // 2 + k - j - 1

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        outcome, numbers = self.outcome, range(1, self.visits + 1)
        orders = range(2, self.visits + 1 if self.full else 3)
        sets: list[tuple[int, tuple[int, ...]]]
        if self.pattern == "exchangeable":
            sets = [(order, ()) for order in orders]
        else:
            lags = self.pattern == "toeplitz"
            sets = [(2, (lag,)) for lag in numbers[:-1]] if lags else []
            sets += [(n, chosen) for n in orders[lags:] for chosen in combinations(numbers, n)]
        parameters = []
        for order, chosen in sets:
            kind = "rho" if order == 2 else f"rho{order}"
            inside = ",".join([quoted(outcome), *map(str, chosen)])
            name, term = f"{'rho' if chosen else kind}({inside})", ",".join(map(str, chosen))
            # Only a pair's correlation is confined to (-1, 1).
            parameters.append(
                Parameter(name, outcome, kind, term, scale="fisher" if order == 2 else "identity")
            )
        return tuple(parameters)

    @cached_property
    def sets(self) -> tuple[Booleans, Integers]:
        """The (sets, visits) members of every set of two or more, and (sets,) their positions."""
        visits = range(self.visits)
        chosen = [c for order in range(2, self.visits + 1) for c in combinations(visits, order)]
        members = np.array([[visit in c for visit in visits] for c in chosen])
        pairs, orders = self.position(*np.triu_indices(self.visits, 1)), members.sum(axis=1)
        if self.pattern == "exchangeable":
            return members, orders - 2
        return members, np.append(pairs, self.of_pairs + np.arange(len(chosen) - len(pairs)))
