"""Binomial densities without their coefficient, one module for each link.

A row stands for many binary ones, so each module's `STRIP` is that of a long series of them.
"""

from collections.abc import Callable

from plhpc.models.compiled.cache import inline
from plhpc.models.compiled.lanes import Lanes, Mask, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.densities.interval import Tail, derivatives_of_tail
from plhpc.models.mixed.families.binomial import A_TRIAL

_SUCCESSES, _FAILURES = f.OWN, f.OWN + 1
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number


@inline
def _side(tail: Tail, above: Mask, count: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The log probability of `count` trials that fall in one tail, and its derivatives in eta."""
    first, second, third = derivatives_of_tail(tail, above)
    return count * tail[0], count * first, count * second, count * third


def sum_of_trials(tail: Callable[[Lanes, Mask], Tail]) -> Callable[..., Lanes]:
    """The body of a density whose successes are latent values below eta."""

    @inline
    def over_rows(terms: Table, rows: int, order: int) -> Lanes:
        total = fill(0.0)
        below, above = total > 0.0, total < 1.0
        for t in range(rows):
            row = terms[t]
            if order == f.PREPARE:
                successes = (row[f.Y] + _ROUNDER) - _ROUNDER
                row[_SUCCESSES] = successes
                row[_FAILURES] = (row[f.Y] - successes) / A_TRIAL - successes
                continue
            yes = _side(tail(row[f.ETA], below), below, row[_SUCCESSES])
            no = _side(tail(row[f.ETA], above), above, row[_FAILURES])
            total += where(row[f.PRESENT] > 0.0, yes[0] + no[0], 0.0)
            row[f.D_ETA], row[f.D_ETA2] = yes[1] + no[1], yes[2] + no[2]
            if order == 3:
                row[f.D_ETA3] = yes[3] + no[3]
        return total

    return over_rows
