"""Compiled loops over an outcome's `table` of columns, where subject i begins at `starts[i]`."""

from typing import Any

from plhpc.models.compiled.cache import kernel

_TABLE = "float64[:, ::1], int64[::1]"


@kernel(f"void({_TABLE}, int64[::1], boolean[::1])", "the mixed model")
def mark_changes(table: Any, starts: Any, order: Any, differs: Any) -> None:
    """Mark each place in `order` whose subject is not exactly like the one before."""
    for place in range(1, len(order)):
        this, other = starts[order[place]], starts[order[place - 1]]
        count = starts[order[place] + 1] - this
        changed = differs[place] or count != starts[order[place - 1] + 1] - other
        for t in range(0 if changed else count):
            for j in range(len(table)):
                changed |= table[j, this + t] != table[j, other + t]
        differs[place] = changed


@kernel(f"void({_TABLE}, int64[:, ::1], int64[::1], float64[:, :, ::1])", "the mixed model")
def copy_rows(table: Any, starts: Any, members: Any, places: Any, packed: Any) -> None:
    """Copy the rows of each batch's `members` into their lanes, from the batch's place on."""
    for batch in range(len(members)):
        for lane in range(members.shape[1]):
            first = starts[members[batch, lane]]
            for t in range(starts[members[batch, lane] + 1] - first):
                for j in range(len(table)):
                    packed[places[batch] + t, j, lane] = table[j, first + t]
