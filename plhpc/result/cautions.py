"""What a reader should know before relying on the estimates.

There is one warning for each kind of trouble, however many parameters share it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from plhpc.estimation.correlation import Correlations
from plhpc.estimation.maxima import SEPARATE_TERMS, TWO_MAXIMA
from plhpc.result.dropout import dropout_cautions
from plhpc.result.estimates import flags
from plhpc.result.reliability import inference_cautions
from plhpc.store.record import Record
from plhpc.tables.display import counted, listed


def cautions(record: Record) -> tuple[str, ...]:
    checks = (
        _two_maxima,
        inference_cautions,
        dropout_cautions,
        _failed_resamples,
        _boundaries,
        _singular_subfits,
        _invalid_correlations,
    )
    return (
        *(warning for check in checks for warning in check(record)),
        *record.diagnostics.warnings,
    )


def _two_maxima(record: Record) -> Iterator[str]:
    if found := [receipt for receipt in record.receipts if TWO_MAXIMA in receipt.message]:
        labels = list(dict.fromkeys(record.spec.components[r.component].label for r in found))
        remark = found[0].message[found[0].message.index(TWO_MAXIMA) :]
        others = f" So it does for {listed(labels[1:])}." if labels[1:] else ""
        yield (
            f"For {labels[0]}, {remark}.{others} The higher is reported, but neither may answer "
            f"your question. {SEPARATE_TERMS}."
        )


def _failed_resamples(record: Record) -> Iterator[str]:
    if (resampling := record.resampling) is None:
        return
    if failures := resampling.failures:
        yield (
            f"{len(failures)} of {len(resampling.replicates)} resamples failed and are left out, "
            f"so the standard errors may be too small. {failures[0]}"
        )
    undefined = np.isnan(resampling.replicates).sum(axis=0) - len(failures)
    if affected := np.flatnonzero((undefined > 0) & ~record.average.boundary).tolist():
        names = [f"{record.spec.parameters[i].name} in {undefined[i]}" for i in affected]
        yield f"Undefined in some resamples, which their errors leave out: {listed(names)}."


def _boundaries(record: Record) -> Iterator[str]:
    parameters, average = record.spec.parameters, record.average
    if not (average.boundary.any() or average.on_boundary.any() or average.undefined.any()):
        return
    marked: dict[str, list[int]] = {}
    for position, flag in enumerate(flags(record)):
        if flag and parameters[position].kind != "cov":
            marked.setdefault(flag, []).append(position)
    if held := marked.get("B"):
        names = [f"{parameters[i].name} = {average.estimates[i]:g}" for i in held]
        yield (
            f"On the boundary, and so without a standard error or interval: {listed(names)}. "
            "The other standard errors treat a boundary value as known."
            + _shared_residuals(record, held)
        )
    if undefined := marked.get("U"):
        names = [parameters[i].name for i in undefined]
        yield f"Undefined, because another parameter is on its boundary: {listed(names)}."
    if partly := marked.get("b"):
        touched = average.on_boundary + average.undefined
        names = [f"{parameters[i].name} ({touched[i]} of {average.counts[i]})" for i in partly]
        yield (
            f"On the boundary or undefined in some subfits: {listed(names)}. "
            "Those subfits add no variance, so such an interval is only a guide."
            + _shared_residuals(record, [i for i in partly if average.on_boundary[i]])
        )


def _shared_residuals(record: Record, held: Sequence[int]) -> str:
    """Name a likely cause, if a correlation between two repeated outcomes is among those held."""
    parameters = record.spec.parameters
    owner = {p.effects[0]: p.outcome for p in parameters if p.kind == "sd" and p.effects}
    owners = ({owner.get(effect) for effect in parameters[i].effects} for i in held)
    if any(len(pair - {None}) == 2 for pair in owners) and all(p.kind != "rho" for p in parameters):
        return (
            " Residuals that outcomes share at a visit can push a correlation to ±1. To allow for "
            'them, set residual = "correlated".'
        )
    return ""


def _singular_subfits(record: Record) -> Iterator[str]:
    """A boundary that no single parameter shows, such as a singular covariance matrix."""
    average = record.average
    unexplained = [
        receipt
        for receipt in record.receipts
        if receipt.status == "boundary"
        and not average.subfits.boundary[
            receipt.partition, average.stack.span(receipt.component)
        ].any()
    ]
    if unexplained:
        first = unexplained[0]
        yield (
            f"{counted(len(unexplained), 'subfit')} ended on a boundary, which the standard errors "
            f"treat as known. {record.spec.components[first.component].label}: {first.message}."
        )


def _invalid_correlations(record: Record) -> Iterator[str]:
    correlations = Correlations.of(record.spec.parameters, record.average.estimates)
    if correlations.effects and not correlations.is_valid:
        yield (
            "The correlation matrix of the random effects, assembled from subfits, is not positive "
            f"semi-definite (smallest eigenvalue {correlations.smallest_eigenvalue:.3g}). Each "
            "entry stands, but principal components and predictions use the nearest valid matrix."
        )
    rho = Correlations.of(record.spec.parameters, record.average.estimates, "rho")
    if rho.effects and np.isfinite(rho.matrix).all() and not rho.is_valid:
        yield (
            "The matrix of rho, assembled from subfits, is not positive semi-definite (smallest "
            f"eigenvalue {rho.smallest_eigenvalue:.3g}). Each entry stands, but simulations from "
            "this fit use the nearest valid matrix."
        )
