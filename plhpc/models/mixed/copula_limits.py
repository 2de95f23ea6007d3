"""What correlated residuals rule out, and what to do instead."""

from collections.abc import Mapping

from plhpc.errors import InputError
from plhpc.models.mixed.limits import MOST_NUMERICAL_EFFECTS, groups
from plhpc.options import FitOptions
from plhpc.tables.display import listed


def check_copula(gaussian: Mapping[str, bool], options: FitOptions) -> None:
    """Refuse what correlated residuals rule out, given which outcomes are Gaussian."""
    if len(gaussian) < 2:
        raise InputError(
            'residual = "correlated" joins different outcomes at one visit, and this model has '
            'only one. Remove it. For serial correlation, add a random slope or see "maop".'
        )
    if all(gaussian.values()):
        return
    if len(group := next(groups(sorted(gaussian, key=gaussian.__getitem__), options))) > 2:
        remedy = 'Use method = "pairwise"' if options.method == "full" else "Remove anchor"
        raise InputError(
            f'With residual = "correlated", one subfit of {listed(group)} would need too many '
            "numerical dimensions: it can join two outcomes of any families, or any number of "
            f'Gaussian ones. {remedy}, or use residual = "independent".'
        )
    if options.quadrature != "auto":
        raise InputError(
            'residual = "correlated" controls its own integration error, and takes no fixed '
            f"number of points. Remove quadrature = {options.quadrature}."
        )


def check_copula_dimensions(effects: Mapping[str, int]) -> None:
    """Refuse a pair with too many random effects. A copula integrates Gaussian outcomes' too."""
    if (dimensions := sum(effects.values())) > MOST_NUMERICAL_EFFECTS:
        raise InputError(
            f'With residual = "correlated", the subfit of {", ".join(effects)} would integrate '
            f"{dimensions} random effects numerically, and the limit is {MOST_NUMERICAL_EFFECTS}. "
            'Use fewer random slopes, or residual = "independent".'
        )
