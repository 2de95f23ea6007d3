"""Whether subfits that estimate one parameter agree: a Hausman test, for each parameter.

Let θ be the average of estimates θₛ with weights wₛ. Whatever their dependence, Σ wₛ(θₛ - θ)² has
the expectation Σ wₛ var(θₛ) - var(θ), so the test needs no scores beyond those already summed.
For independent partitions the ratio of the two is a chi-squared over its degrees of freedom. For
components it is some weighted mean of chi-squares on one, whose tail is at most that of a single
one (Székely and Bakirov, 2003).

Shapes: M partitions, P parameters, and R reported parameters of all components side by side.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.combine import Average
from plhpc.estimation.inference import f_tail

LEVEL = 0.005
"""Of each of the two tests, over all the parameters together."""


@dataclass(frozen=True)
class Disagreement:
    """Estimates of one parameter that differ by more than chance, and by over a standard error."""

    parameter: int
    between: Literal["components", "partitions"]
    members: Integers
    """(n,) the positions of those components or partitions."""
    estimates: Floats
    """(n,) each one's own."""
    gap: float
    """From the lowest to the highest, in standard errors of the combined estimate."""
    p_value: float
    """With Bonferroni's adjustment."""


def disagreements(
    average: Average, sandwich: Floats, std_errors: Floats, df: Floats
) -> tuple[Disagreement, ...]:
    """Test every parameter, and list those that fail with the widest gap first.

    `sandwich` has the (P,) plain variances over subjects. Where the reported `std_errors` are
    larger, as with clusters or few subjects, the variances of the differences are raised alike.
    """
    testable = (average.on_boundary + average.undefined == 0) & (sandwich > 0)
    with np.errstate(all="ignore"):
        inflation = np.where(testable, np.maximum(std_errors**2 / sandwich, 1), np.nan)
        found = [
            *_between_components(average, sandwich, inflation, std_errors, df),
            *_between_partitions(average, inflation, std_errors, df),
        ]
    return tuple(sorted((each for each in found if each.gap > 1), key=lambda each: -each.gap))


def _between_components(
    average: Average, sandwich: Floats, inflation: Floats, std_errors: Floats, df: Floats
) -> Iterator[Disagreement]:
    stack = average.stack
    if len(stack.parameter) == len(sandwich):  # no two components share a parameter
        return
    weights, estimates, variances = _over_partitions(average)
    squares = weights * (estimates - average.estimates[stack.parameter]) ** 2
    expected = stack.total((weights * variances)[None]) - sandwich
    # Components that agree exactly leave only rounding, of either sign.
    expected = np.maximum(expected, 1e-12 * sandwich) * inflation
    ratios = np.where(np.bincount(stack.parameter) > 1, stack.total(squares[None]), np.nan)
    for position, p_value in _rejected(ratios / expected, 1, df):
        own = stack.parameter == position
        gap = float(np.ptp(estimates[own]) / std_errors[position])
        yield Disagreement(
            position, "components", stack.component[own], estimates[own], gap, p_value
        )


def _between_partitions(
    average: Average, inflation: Floats, std_errors: Floats, df: Floats
) -> Iterator[Disagreement]:
    """Each component is tested apart, so that one subfit at another maximum is not diluted."""
    values, position = average.subfits.values, average.stack.parameter
    if len(values) == 1:
        return
    totals, estimates, variances = _over_partitions(average)
    weights = average.weights / totals
    expected = np.sum(weights * average.subfits.variances, axis=0) - variances
    ratios = np.sum(weights * (values - estimates) ** 2, axis=0) / expected / inflation[position]
    rejected = dict(_rejected(ratios, len(values) - 1, df[position]))
    worst = {int(position[slot]): slot for slot in sorted(rejected, key=ratios.__getitem__)}
    for parameter, slot in worst.items():
        own = values[:, slot]
        gap = float(np.ptp(own) / std_errors[parameter])
        yield Disagreement(parameter, "partitions", np.arange(len(own)), own, gap, rejected[slot])


def _over_partitions(average: Average) -> tuple[Floats, Floats, Floats]:
    """Give the (R,) weights, estimates and variances of the components, over all partitions."""
    totals = average.weights.sum(axis=0)
    weights = average.weights / totals
    estimates = np.sum(weights * average.subfits.values, axis=0)
    return totals, estimates, np.sum(weights**2 * average.subfits.variances, axis=0)


def _rejected(ratios: Floats, numerator: int, df: Floats) -> Iterator[tuple[int, float]]:
    """Yield the positions and adjusted p-values of the F ratios that are too large."""
    p_values = f_tail(ratios, numerator, df) * np.count_nonzero(~np.isnan(ratios))
    for position in np.flatnonzero(p_values < LEVEL).tolist():
        yield position, float(p_values[position])
