"""The composite likelihood information criterion, and when runs can be ranked by it."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.covariance import cluster_sums
from plhpc.store.record import Blocks, Record, require_scores
from plhpc.store.spec import FitSpec


@dataclass(frozen=True)
class Criterion:
    """CLIC = -2 (pl - tr(J⁻¹K)), summed over subfits."""

    loglik: float
    trace: float

    @classmethod
    def of(cls, record: Record) -> "Criterion":
        spec, trace = record.spec, 0.0
        require_scores(spec, "CLIC")
        partitions = list(range(len(spec.partitions)))
        subfits = [[m] for m in partitions] if fits_partitions_apart(spec) else [partitions]
        for together, component in product(subfits, range(len(spec.components))):
            blocks = [record.blocks.block(m, component) for m in together]
            scores = np.vstack([block.scores for block in blocks])
            # A pooled block holds only its partition's share of J.
            inverse = blocks[0].inverse * len(blocks[0].scores) / len(scores)
            if spec.clusters:
                clusters = np.concatenate([record.blocks.clusters(m) for m in together])
                scores = cluster_sums(scores, clusters, spec.clusters)
            trace += float(np.sum((scores @ inverse) * scores))
        return cls(sum(receipt.loglik for receipt in record.receipts), trace)

    @property
    def value(self) -> float:
        return -2 * (self.loglik - self.trace)


def repeats(records: Sequence[Record]) -> int:
    """Count the components in which an outcome's rows appear: L - 1 for the pairs of L outcomes.

    An anchor is in them all, so its count is taken only if the models differ in its parameters.
    """
    groups = {frozenset(component.outcomes) for component in records[0].spec.components}
    counts = Counter(outcome for group in groups for outcome in group)
    models = [{(p.outcome, p.name) for p in record.spec.parameters} for record in records]
    differing = set.union(*models) - set.intersection(*models)
    return max([min(counts.values()), *(counts[outcome] for outcome, _ in differing)])


def weights(criteria: Floats, repeated: int) -> Floats:
    """Normalise exp(-ΔCLIC / 2), with evidence that was `repeated` counted only once."""
    relative = np.exp((criteria.min() - criteria) / (2 * repeated))
    return relative / relative.sum()


def fits_partitions_apart(spec: FitSpec) -> bool:
    return len(spec.partitions) > 1 and spec.options.combine != "pooled"


def require_comparable(records: Mapping[str, Record]) -> None:
    """Raise InputError unless all the runs sum the same terms over the same observations."""
    for name, record in records.items():
        if not all(np.isfinite(receipt.loglik) for receipt in record.receipts):
            raise InputError(f"No CLIC: {name} solves estimating equations, with no likelihood.")
    (first, expected), *others = ((name, basis(r.spec, r.blocks)) for name, r in records.items())
    for name, found in others:
        if what := first_difference(expected, found):
            raise InputError(
                f"No CLIC: {first} and {name} differ in {what}. It ranks only runs on the same "
                "data and pairs."
            )


def basis(spec: FitSpec, blocks: Blocks) -> dict[str, object]:
    """All that a pseudo-likelihood depends on besides the model, by how a message names it."""
    partitions = range(len(spec.partitions))
    pairs = Counter((frozenset(each.outcomes), each.basis) for each in spec.components)
    apart = partitions if fits_partitions_apart(spec) else ()
    return {
        "their outcomes": set(spec.layout.responses),
        # A density and a probability are in different units.
        "which outcomes are continuous": {
            request.outcome for request in spec.model_spec.requests() if request.scale == "real"
        },
        "the pairs that they sum over": (pairs, spec.is_likelihood or spec.model["kind"]),
        "their data, or in the rows that they dropped": _observations(spec, blocks),
        "cluster_by": spec.options.cluster_by,
        "their partitions": {frozenset(blocks.subjects(m)) for m in apart},
    }


def first_difference(ours: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    """Name the first entry in which two runs' bases differ, or give ""."""
    return next((what for what, value in ours.items() if theirs[what] != value), "")


def _observations(spec: FitSpec, blocks: Blocks) -> dict[str, int]:
    """Give each outcome a checksum of the subjects and values used, whatever their order."""
    sums = dict.fromkeys(spec.layout.responses, 0)
    for partition in range(len(spec.partitions)):
        sample = blocks.sample(partition)
        digests = (hashlib.sha256(s.encode()).digest()[:8] for s in blocks.subjects(partition))
        subjects = np.frombuffer(b"".join(digests), np.uint64)[sample.subject]
        for outcome, response in spec.layout.responses.items():
            used = sample.usable(response)
            mixed = subjects[used] ^ (sample.responses[outcome][used] + 0.0).view(np.uint64)
            for _ in range(2):  # Stir, so that subjects cannot swap values and keep the sum.
                mixed = (mixed ^ (mixed >> 32)) * np.uint64(0x9E3779B97F4A7C15)
            sums[outcome] = (sums[outcome] + int(mixed.sum())) % 2**64
    return sums
