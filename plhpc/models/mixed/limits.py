"""Which outcomes each subfit holds, and whether it can integrate their random effects."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from plhpc.errors import InputError
from plhpc.options import FitOptions

MOST_NUMERICAL_EFFECTS = 4
MOST_NODES = 1_000_000


def groups(outcomes: Sequence[str], options: FitOptions) -> Iterator[tuple[str, ...]]:
    """All outcomes at once, or each pair. They keep their order."""
    size = len(outcomes) if options.method == "full" else min(2, len(outcomes))
    return combinations(outcomes, size)


def check_dimensions(numerical: Mapping[str, int], options: FitOptions) -> None:
    """Refuse subfits with too many numerical dimensions.

    `numerical` gives each outcome's. A Gaussian outcome has none, whatever its random effects.
    """
    hardest = next(groups(sorted(numerical, key=lambda name: -numerical[name]), options))
    counted = {name: numerical[name] for name in hardest if numerical[name]}
    dimensions = sum(counted.values())
    if dimensions > MOST_NUMERICAL_EFFECTS:
        full = options.method == "full" and len(numerical) > 2
        subject = "The full likelihood" if full else f"The subfit of {', '.join(hardest)}"
        raise InputError(
            f"{subject} would integrate at least {dimensions} random effects numerically. The "
            f"limit is {MOST_NUMERICAL_EFFECTS}, not counting those of Gaussian outcomes. "
            + ('Use method = "pairwise".' if full else "Use fewer random slopes.")
        )
    if options.quadrature != "auto" and options.quadrature**dimensions > MOST_NODES:
        raise InputError(
            f"quadrature = {options.quadrature} in {dimensions} dimensions needs more than "
            f'{MOST_NODES:,} nodes a subject. Use fewer points, or "auto".'
        )
