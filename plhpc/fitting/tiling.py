"""How many subfits one task fits, and how many subjects one task reduces."""

import math
import statistics

from plhpc.estimation.covariance import BAND_BYTES
from plhpc.models.base import Model
from plhpc.store.spec import FitSpec, Tiling

MOST_SINGLE_SUBFITS = 1_000
"""Up to here each subfit is a task with files of its own, which costs a few seconds in all."""
FEWEST_BUNDLES = 250
"""Fusing leaves at least this many tasks, for workers to share."""
BUNDLE_SECONDS = 6.0
"""Long beside the scheduler's milliseconds, and little to lose when a worker dies."""
_BUNDLE_BYTES = 100_000_000


def choose_tiling(spec: FitSpec, model: Model) -> Tiling:
    """Fuse subfits only where they are very many and short, and cut only a wide reduction."""
    sizes = [component.size for component in spec.components]
    subjects = max(partition.subjects for partition in spec.partitions)
    subfits, bundle = len(spec.partitions) * len(sizes), 1
    if subfits > MOST_SINGLE_SUBFITS:
        seconds = statistics.fmean(model.cost(c, subjects) for c in range(len(sizes)))
        limits = (
            round(BUNDLE_SECONDS / seconds),
            subfits // FEWEST_BUNDLES,
            _BUNDLE_BYTES // (8 * subjects * max(sizes)),
        )
        bundle = _even(len(sizes), min(limits))
    band = _even(subjects, BAND_BYTES // (8 * max(sum(sizes), len(spec.parameters))))
    return Tiling(bundle, band if band < subjects else None)


def _even(count: int, most: int) -> int:
    """The size of the fewest nearly equal pieces of `count` that hold at most `most` each."""
    return math.ceil(count / math.ceil(count / max(most, 1)))
