"""The jackknife and the bootstrap over units: subjects, or whole clusters of them.

Shapes: B resamples and P parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.errors import FitError
from plhpc.options import FitOptions

DEFAULT_RESAMPLES = 500
FEW_RESAMPLES = 50
"""With fewer, the luck of the draw alone moves a standard error by over a tenth."""
MOST_FAILED_SHARE = 0.1
"""Failures are the extreme resamples. With more than this, the rest would mislead."""
_STREAM = 0x5A  # keeps these draws apart from the partitions', which use the same seed


def noise_notes(options: FitOptions, units: int) -> tuple[str, ...]:
    """A warning if there are too few resamples to trust. Leaving out each unit draws nothing."""
    resamples = options.resamples or FEW_RESAMPLES
    if resamples >= FEW_RESAMPLES or (options.covariance, resamples) == ("jackknife", units):
        return ()
    return (
        f"With only {resamples} resamples, chance moves each standard error by about "
        f"{(2 * (resamples - 1)) ** -0.5:.0%}, and intervals cover too seldom. "
        f"The default is {DEFAULT_RESAMPLES}.",
    )


@dataclass(frozen=True)
class Resample:
    """The estimate from one resample."""

    estimates: Floats
    """(P,) all NaN if it failed."""
    failure: str = ""


@dataclass(frozen=True)
class Resampling:
    """What the resamples say about an estimate."""

    replicates: Floats
    """(B, P) a row of NaN for a failed resample, and NaN where a parameter was undefined."""
    failures: tuple[str, ...]
    """One message for each failed resample."""
    corrected: Floats
    """(P,) the bias-corrected estimate."""
    root: Floats
    """(B, P) such that the covariance is `root.T @ root`."""


@dataclass(frozen=True)
class Scheme:
    """How to resample. A resample depends on these fields and its own number, and nothing else."""

    jackknife: bool
    resamples: int
    """For the jackknife, the number of groups left out in turn; at most one for each unit."""
    sizes: tuple[int, ...]
    """Subjects by partition."""
    seed: int
    clusters: Sequence[Integers] | None = None
    """By partition, the (subjects,) cluster of each, if clusters are the units."""

    @classmethod
    def of(
        cls, options: FitOptions, sizes: Sequence[int], clusters: Sequence[Integers] | None = None
    ) -> "Scheme":
        assert options.resamples is not None
        jackknife = options.covariance == "jackknife"
        return cls(jackknife, options.resamples, tuple(sizes), options.seed, clusters)

    def draw(self, resample: int) -> list[Integers]:
        """Give each partition's subjects that are in a resample, with repeats.

        The draw is from all units at once, and each subject then stays in its own partition.
        """
        unit = self._unit_of_subject()
        units = int(unit.max()) + 1
        if self.jackknife:
            times = (self._groups(units) != resample)[unit].astype(np.int64)
        else:
            rng = np.random.default_rng([_STREAM, self.seed, resample + 1])
            times = np.bincount(rng.integers(units, size=units), minlength=units)[unit]
        parts = np.split(times, np.cumsum(self.sizes)[:-1])
        return [np.repeat(np.arange(len(part)), part) for part in parts]

    def _unit_of_subject(self) -> Integers:
        if self.clusters is None:
            return np.arange(sum(self.sizes))
        return np.concatenate(self.clusters)

    def _groups(self, units: int) -> Integers:
        """(units,) the resample of the jackknife that leaves each out."""
        order = np.random.default_rng([_STREAM, self.seed]).permutation(units)
        return np.argsort(order) % self.resamples

    def summarise(self, estimates: Floats, replicates: Sequence[Resample]) -> Resampling:
        """The covariance and the corrected estimate, or FitError if too many resamples failed."""
        failures = tuple(
            f"Resample {number}: {replicate.failure}"
            for number, replicate in enumerate(replicates, 1)
            if replicate.failure
        )
        if len(failures) > MOST_FAILED_SHARE * len(replicates):
            raise FitError(
                f"{len(failures)} of {len(replicates)} resamples failed, so the rest would give "
                f'standard errors that are too small. Use covariance = "sandwich". {failures[0]}'
            )
        values = np.array([replicate.estimates for replicate in replicates])
        usable = ~np.isnan(values)
        counts = np.where(usable.sum(axis=0) > 1, usable.sum(axis=0), np.nan)
        shifts = np.where(usable, values - estimates, 0.0)
        if self.jackknife:
            bias, root = self._jackknife(shifts, usable, counts)
        else:
            bias = shifts.sum(axis=0) / counts
            root = usable * (shifts - bias) / np.sqrt(counts - 1)
        return Resampling(values, failures, estimates - bias, root)

    def _jackknife(self, shifts: Floats, usable: Booleans, counts: Floats) -> tuple[Floats, Floats]:
        """The delete-m jackknife for unequal groups (Busing, Meijer and van der Leeden, 1999)."""
        unit, groups = self._unit_of_subject(), self.resamples
        share = (np.bincount(self._groups(int(unit.max()) + 1)[unit]) / len(unit))[:, None]
        odds = (1 - share) / share
        pseudo = -odds * shifts  # the pseudo-values, less the estimate
        covered = np.where(np.isnan(counts), np.nan, (share * usable).sum(axis=0))
        center = (share * pseudo).sum(axis=0) / covered
        # With no failures the divisor is just odds * groups.
        root = usable * (pseudo - center) / np.sqrt(odds * groups * (counts - 1) / (groups - 1))
        return -center, root
