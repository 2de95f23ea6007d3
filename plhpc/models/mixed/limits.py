"""Which outcomes each subfit holds, and whether it can integrate their random effects."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from plhpc.errors import InputError
from plhpc.options import FitOptions
from plhpc.validation import suggest

MOST_NUMERICAL_EFFECTS = 4
MOST_NODES = 1_000_000


def groups(outcomes: Sequence[str], options: FitOptions) -> Iterator[tuple[str, ...]]:
    """All outcomes at once, or each pair of the others with the anchors. They keep their order."""
    others = [name for name in outcomes if name not in options.anchor]
    size = len(others) if options.method == "full" else min(2, len(others))
    position = {name: m for m, name in enumerate(outcomes)}
    for chosen in combinations(others, size):
        yield tuple(sorted((*chosen, *options.anchor), key=position.__getitem__))


def check_dimensions(numerical: Mapping[str, int], options: FitOptions) -> None:
    """Refuse anchors that are no outcomes, and subfits with too many numerical dimensions.

    `numerical` gives each outcome's. A Gaussian outcome has none, whatever its random effects.
    """
    for name in options.anchor:
        if name not in numerical:
            raise InputError(f'The anchor "{name}" is not an outcome. {suggest(name, numerical)}')
    hardest = next(groups(sorted(numerical, key=lambda name: -numerical[name]), options))
    counted = {name: numerical[name] for name in hardest if numerical[name]}
    dimensions = sum(counted.values())
    if dimensions > MOST_NUMERICAL_EFFECTS:
        full = options.method == "full" and len(numerical) > 2
        subject = "The full likelihood" if full else f"The subfit of {', '.join(hardest)}"
        raise InputError(
            f"{subject} would integrate at least {dimensions} random effects numerically. The "
            f"limit is {MOST_NUMERICAL_EFFECTS}, not counting those of Gaussian outcomes. "
            + ('Use method = "pairwise".' if full else _remedy(counted, options))
        )
    if options.quadrature != "auto" and options.quadrature**dimensions > MOST_NODES:
        raise InputError(
            f"quadrature = {options.quadrature} in {dimensions} dimensions needs more than "
            f'{MOST_NODES:,} nodes a subject. Use fewer points, or "auto".'
        )


def _remedy(counted: Mapping[str, int], options: FitOptions) -> str:
    costly = [f'"{name}"' for name in options.anchor if name in counted]
    if not costly:
        return "Use fewer random slopes."
    remedy = f"Take {' or '.join(costly)} out of anchor, or anchor a Gaussian outcome instead"
    if max(counted.values()) > 1:
        return f'{remedy}, or give some outcomes random = "1".'
    return f"{remedy}."
