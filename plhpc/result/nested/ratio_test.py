"""The likelihood ratio test, and its counterpart for pseudo-likelihoods.

Twice the subfits' summed gain is a weighted sum of chi-squares (Geys, Molenberghs and Ryan, 1999).
A subfit's gain is the square of its restrictions' estimates in the metric of their block of J⁻¹, so
the weights are the eigenvalues of the sandwich of all those estimates, each standardised that way.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.covariance import cluster_sums
from plhpc.estimation.inference import f_tail
from plhpc.estimation.weighted_chi_squares import weighted_tail
from plhpc.result.clic import basis, first_difference, fits_partitions_apart
from plhpc.result.nested.restrictions import Nesting
from plhpc.result.result import Result, record_of
from plhpc.result.wald import Wald
from plhpc.store.record import Record, require_scores
from plhpc.tables.display import counted, listed

_LOST = 0.01
"""A larger model that fits worse than this has not been maximised as well."""
_FEW_DF = 30


class RatioTest(Wald):
    """A likelihood or pseudo-likelihood ratio test. It has the fields of a Wald test."""

    title = "Likelihood ratio test"


def ratio_test(smaller: Result, larger: Result) -> Wald:
    """Test a fit against that of a larger model, by the ratio of their (pseudo-)likelihoods.

    For a true likelihood this is the usual chi-squared test. Otherwise the p-value comes from a
    weighted sum of chi-squares, and `statistic` is rescaled to have a mean of `df`.

    Raises:
        InputError: The models are not nested, or were not fitted to the same rows in the same way.
    """
    for fit in (smaller, larger):
        if not isinstance(fit, Result):
            raise InputError(f"ratio_test takes two fits, not a {type(fit).__name__}.")
    few, many = record_of(smaller), record_of(larger)
    if not all(np.isfinite(each.loglik) for each in (*few.receipts, *many.receipts)):
        raise InputError(
            "Estimating equations have no likelihood to compare. Use plhpc.score_test or wald."
        )
    if what := first_difference(basis(few.spec, few.blocks), basis(many.spec, many.blocks)):
        advice = ' Fit both with combine = "pooled".' * ("partitions" in what)
        raise InputError(f"The two fits differ in {what}, so they have no ratio test.{advice}")
    nesting = Nesting.of(few.spec, many.spec, many.blocks)
    before = _logliks(few)
    gains = [loglik - before[subfit] for subfit, loglik in _logliks(many).items()]
    if min(gains) < -_LOST:
        return _no_test(nesting, "the larger model fits worse, so it stopped at a lower maximum")
    gain = max(2 * sum(gains), 0.0)
    apart = len(many.spec.partitions) if fits_partitions_apart(many.spec) else 1
    remarks = [
        f"Each partition has its own {counted(nesting.df, 'restriction')}, which costs power: "
        'combine = "pooled" does not.'
    ] * (apart > 1)
    if held := nesting.on_boundary:
        remarks.append(f"The p-value is conservative, as {held[0]} = 0 is the edge of its range.")
    if many.spec.is_likelihood and not many.spec.clusters:
        return _usual(many, nesting, gain, apart * nesting.df, remarks)
    return _weighted(many, nesting, gain, apart * nesting.df, remarks)


def _logliks(record: Record) -> dict[tuple[frozenset[str], str], float]:
    totals: dict[tuple[frozenset[str], str], float] = defaultdict(float)
    for receipt in record.receipts:
        component = record.spec.components[receipt.component]
        totals[frozenset(component.outcomes), component.basis] += receipt.loglik
    return totals


def _no_test(nesting: Nesting, reason: str) -> Wald:
    nan = math.nan
    return RatioTest(nesting.hypothesis, nan, nesting.df, nan, nan, nan, f"No test, as {reason}.")


def _usual(record: Record, nesting: Nesting, gain: float, df: int, remarks: list[str]) -> Wald:
    if record.spec.layout.subjects < _FEW_DF and not nesting.on_boundary:
        remarks.append("With so few subjects this test rejects too often. wald allows for that.")
    p_value, remark = float(f_tail(gain / df, df, math.inf)), " ".join(remarks)
    return RatioTest(nesting.hypothesis, gain, df, p_value, math.nan, math.nan, remark, gain / df)


def _weighted(record: Record, nesting: Nesting, gain: float, df: int, remarks: list[str]) -> Wald:
    spec, reference, positions = record.spec, record.spec.reference, nesting.positions
    require_scores(spec, "The ratio test of a pseudo-likelihood")
    if thin := [
        spec.parameters[i].name for i in positions if (reference.few & reference.modelled)[i]
    ]:
        return _no_test(
            nesting,
            f"too few {spec.unit}s inform {listed(thin)} for a sandwich. wald allows for that",
        )
    weights = _weights(record, nesting) * np.max(
        (reference.factors**2 / reference.retained)[positions]
    )
    denominator = float(reference.df[positions].min())
    total = float(weights.sum())
    remarks.insert(
        0,
        f"Twice the gain in log pseudo-likelihood is {gain:.2f}. It is referred to a sum of "
        f"chi-squares whose weights add to {total:.2f}.",
    )
    statistic, p_value = gain * df / (total or math.inf), weighted_tail(gain, weights, denominator)
    nan, remark = math.nan, " ".join(remarks)
    return RatioTest(
        nesting.hypothesis, statistic, df, p_value, nan, nan, remark, statistic / df, denominator
    )


def _weights(record: Record, nesting: Nesting) -> Floats:
    """Find the eigenvalues. Partitions fitted apart are independent, unless clusters span them."""
    spec, apart = record.spec, fits_partitions_apart(record.spec)
    roots = (_standardised(record, nesting, m, apart) for m in range(len(spec.partitions)))
    if spec.clusters:
        sums = [
            cluster_sums(r, record.blocks.clusters(m), spec.clusters) for m, r in enumerate(roots)
        ]
        return _eigenvalues(iter([np.hstack(sums) if apart else np.sum(sums, axis=0)]))
    if apart:
        return np.concatenate([_eigenvalues(iter([root])) for root in roots])
    return _eigenvalues(roots)


def _eigenvalues(roots: Iterator[Floats]) -> Floats:
    """Find those of Σ R'R, by way of a triangle that is never larger than the rows so far."""
    triangle = next(roots)
    for root in roots:
        triangle = np.linalg.qr(np.vstack([triangle, root])).R
    return np.linalg.svd(triangle, compute_uv=False) ** 2


def _standardised(record: Record, nesting: Nesting, partition: int, apart: bool) -> Floats:
    """Give each subject's influence on every subfit's standardised restrictions, side by side."""
    spec, read = record.spec, record.blocks.reader(partition)
    subjects = spec.partitions[partition].subjects
    # A pooled block holds only its partition's share of J.
    share = 1.0 if apart else subjects / spec.layout.subjects
    parts = [np.empty((subjects, 0))]
    for index, component in enumerate(spec.components):
        restrictions = nesting.within(component.parameters[: component.size])[1]
        if not len(restrictions):
            continue
        block = read(index)
        # A parameter that is held on the boundary has no variance, and gains nothing.
        restrictions = restrictions[(restrictions @ block.inverse).any(axis=1)]
        influence = share * restrictions @ block.inverse
        root = np.linalg.cholesky(influence @ restrictions.T)
        parts.append(block.scores @ np.linalg.solve(root, influence).T)
    return np.hstack(parts)
