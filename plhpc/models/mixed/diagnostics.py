"""Checks on a finished fit that need its rows."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from plhpc.design import DataSummary, Floats, Sample
from plhpc.estimation.subfit import fit_block
from plhpc.models.base import Model, names_of
from plhpc.models.mixed.model import MixedModel
from plhpc.tables.display import listed

VISIBLE_BIAS = 0.1  # standard errors
MOST_ATTEMPTS = 3  # partitions on which to try measuring it


def quadrature_bias(
    fixed: Model, exact: Model, points: int, layout: DataSummary, samples: Iterable[Sample]
) -> Iterator[str]:
    """Warn if a few Gauss-Hermite points and the exact integral disagree.

    Both are fitted to one partition, on enough components to cover every outcome. Unlike the
    standard error, the bias does not shrink as the other partitions are added. Outcomes that cannot
    be fitted in one partition are tried in the next.
    """
    unchecked, worst = dict.fromkeys(layout.responses, ""), (0.0, "", 0.0, 0.0)
    for sample in samples:
        for index, component in enumerate(fixed.components):
            if unchecked.keys().isdisjoint(component.outcomes):
                continue
            names = names_of(fixed, index)
            rough, true = (fit_block(m.objective(index, sample), names) for m in (fixed, exact))
            if rough.status == "failed":
                continue
            if true.status == "failed":
                cause = f"{component.label}: {true.message}"
                unchecked |= {name: cause for name in component.outcomes if name in unchecked}
                continue
            unchecked = {k: v for k, v in unchecked.items() if k not in component.outcomes}
            variance = ((true.jacobian @ true.inverse) * true.jacobian).sum(axis=1)
            error = np.sqrt(variance * sample.subjects / layout.subjects)
            gap = np.nan_to_num(np.abs(rough.estimate - true.estimate))
            bias = gap / np.where(error > 0, error, np.inf)
            i = bias.argmax()
            worst = max(worst, (bias[i], names[i], rough.estimate[i], true.estimate[i]))
    if unchecked:
        yield _unchecked(points, unchecked, whole=sample.subjects == layout.subjects)
    if worst[0] > VISIBLE_BIAS:
        yield (
            f"quadrature = {points} is visibly biased: in one subfit it puts {worst[1]} at "
            f"{worst[2]:.4g}, where the exact integral gives {worst[3]:.4g}. That is about "
            f'{worst[0]:.2g} standard errors. Use "auto" unless you must match other software.'
        )


def _unchecked(points: int, causes: Mapping[str, str], whole: bool) -> str:
    """`causes` says for each outcome why only its exact fit failed, or is empty if both did."""
    hidden = [outcome for outcome, cause in causes.items() if cause]
    if not hidden:
        return (
            f"The bias of quadrature = {points} could not be checked for {listed(list(causes))}: "
            "no partition that was tried fits by itself."
        )
    where, are = ("", "are") if whole else (" in each partition that was tried", "may be")
    return (
        f"The exact fit failed{where}, so the estimates and standard errors for {listed(hidden)} "
        f"{are} artefacts of quadrature = {points}. So few points can give a maximum where "
        "separation leaves the likelihood none, as when a state never changes back. The failure "
        f"was in {causes[hidden[0]]}."
    )


def crossed_thresholds(
    model: MixedModel, values: Floats, samples: Iterable[Sample]
) -> Iterator[str]:
    """Warn of rows at which thresholds that vary with covariates are out of order."""
    varying = [o for o in model.outcomes if "thresholds" in o.response.terms]
    crossed = np.zeros(len(varying), dtype=int)
    for sample in samples if varying else ():
        for i, outcome in enumerate(varying):
            probabilities = model.predict(values, sample, outcome.name, averaged=False)
            crossed[i] += np.isnan(probabilities[sample.usable(outcome.response), 0]).sum()
    for outcome, rows in zip(varying, crossed, strict=True):
        if rows:
            yield (
                f'The thresholds of "{outcome.name}" cross at {rows:,} rows, where the model gives '
                "a level a negative probability. Let fewer terms vary, or merge rare levels."
            )
