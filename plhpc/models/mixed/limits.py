"""How many random effects one subfit can integrate."""

from collections.abc import Sequence

from plhpc.errors import InputError
from plhpc.options import FitOptions

MOST_NUMERICAL_EFFECTS = 4
MOST_EFFECTS = 8
MOST_NODES = 1_000_000


def check_dimensions(outcomes: Sequence[tuple[bool, int]], options: FitOptions) -> None:
    """Refuse a subfit whose `outcomes`, each (closed form?, random effects), are too much."""
    effects = sum(count for _, count in outcomes)
    numerical = sum(count for closed_form, count in outcomes if not closed_form)
    if effects > MOST_EFFECTS or numerical > MOST_NUMERICAL_EFFECTS:
        full = options.method == "full" and len(outcomes) > 2
        raise InputError(
            f"{'The full likelihood' if full else 'One subfit'} would integrate at least {effects} "
            f"random effects at once. The limit is {MOST_NUMERICAL_EFFECTS}, or {MOST_EFFECTS} "
            "counting those of Gaussian outcomes. "
            + ('Use method = "pairwise".' if full else "Use fewer random slopes.")
        )
    if options.quadrature != "auto" and options.quadrature**numerical > MOST_NODES:
        raise InputError(
            f"quadrature = {options.quadrature} in {numerical} dimensions needs more than "
            f'{MOST_NODES:,} nodes a subject. Use fewer points, or "auto".'
        )
