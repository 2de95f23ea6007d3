"""The performance of each scenario of a finished sweep, from its replicates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.estimation.inference import critical_value, intervals, t_ratios
from plhpc.sweeps import measures
from plhpc.sweeps.measures import Measure
from plhpc.sweeps.record import ScenarioInfo, SweepInfo, SweepRecord, spell
from plhpc.sweeps.replicates import Replicates


@dataclass(frozen=True)
class Performance:
    """One scenario, with P parameters and R replicates, of which C converged."""

    number: int
    """Its place in the grid, from 1."""
    cell: ScenarioInfo
    replicates: Replicates
    reference: Replicates
    """Of the first scenario with the same data sets, in this one's order of parameters."""
    description: SweepInfo

    @property
    def label(self) -> str:
        return ", ".join(map(spell, self.cell.point.values())) or "the only scenario"

    @property
    def converged(self) -> int:
        return int(self.replicates.converged.sum())

    @property
    def failed(self) -> int:
        return len(self.replicates.numbers) - self.converged

    @cached_property
    def truth(self) -> Floats:
        return np.array([estimand.truth for estimand in self.cell.estimands])

    @property
    def on_boundary(self) -> Booleans:
        """(R, P) estimates that have no standard error, in fits that converged."""
        return np.isnan(self.replicates.std_errors) & self.replicates.converged[:, None]

    @property
    def boundary(self) -> Integers:
        return self.on_boundary.sum(axis=0)

    @property
    def undefined(self) -> Integers:
        """(P,) how many of those on the boundary have no value either."""
        return (self.on_boundary & np.isnan(self.replicates.estimates)).sum(axis=0)

    def limits(self) -> tuple[Floats, Floats]:
        """(R, P) each interval's ends."""
        ours, level = self.replicates, self.description.level
        return intervals(ours.estimates, ours.std_errors, ours.df, self._scales, level)

    @property
    def _scales(self) -> list[str]:
        symmetric = self.description.intervals == "symmetric"
        return ["identity" if symmetric else estimand.scale for estimand in self.cell.estimands]

    def covered(self) -> Booleans:
        """(R, P)"""
        return measures.covers(self.replicates.estimates, *self.limits(), self.truth)

    @cached_property
    def measures(self) -> Mapping[str, Measure]:
        """(P,) by name. Coverage and power are shares of all C, with an interval or without."""
        ours, theirs, converged = self.replicates, self.reference, self.replicates.converged
        differences = ours.estimates - self.truth
        ratios = t_ratios(ours.estimates, ours.std_errors, ours.df, self._scales)
        rejected = np.abs(ratios) > critical_value(self.description.level, ours.df)
        tested = np.array([estimand.tested for estimand in self.cell.estimands])
        return {
            "bias": measures.mean(differences),
            "emp_se": measures.empirical_error(ours.estimates),
            "model_se": measures.model_error(ours.std_errors),
            "mse": measures.mean(differences**2),
            "coverage": measures.share(self.covered()[converged], ~np.isnan(self.truth)),
            "power": measures.share(rejected[converged], tested),
            "relative_efficiency": measures.ratio_of_variances(theirs.estimates, ours.estimates),
            "are": measures.ratio_of_means(theirs.std_errors**2, ours.std_errors**2),
        }

    @property
    def untestable(self) -> Integers:
        """(T,) converged fits in which a joint test had no p-value."""
        return np.isnan(self.replicates.p_values[self.replicates.converged]).sum(axis=0)

    @cached_property
    def joint_power(self) -> Measure:
        """(T,)"""
        p_values = self.replicates.p_values[self.replicates.converged]
        return measures.share(p_values < 1 - self.description.level, np.array(True))

    def outside_band(self, cells: int) -> Booleans:
        """(P,) coverage that luck does not explain, given that `cells` coverages are looked at."""
        low, high = measures.binomial_band(self.converged, self.description.level, cells)
        coverage = self.measures["coverage"].value
        return (coverage < low - 1e-12) | (coverage > high + 1e-12)


def assess(record: SweepRecord) -> list[Performance]:
    first: dict[str, tuple[ScenarioInfo, Replicates]] = {}
    found = []
    cells = zip(record.description.cells, record.replicates, strict=True)
    for number, (cell, replicates) in enumerate(cells, 1):
        reference = _aligned(*first.setdefault(cell.process, (cell, replicates)), cell)
        found.append(Performance(number, cell, replicates, reference, record.description))
    return found


def count_coverages(scenarios: Sequence[Performance]) -> int:
    """How many coverages there are to look at, and at least 1."""
    return max(sum(int(np.isfinite(s.measures["coverage"].value).sum()) for s in scenarios), 1)


def _aligned(cell: ScenarioInfo, replicates: Replicates, like: ScenarioInfo) -> Replicates:
    """Put replicates in another scenario's order of parameters, with NaN for those they lack."""
    if cell.names == like.names:
        return replicates
    known = {name: position for position, name in enumerate(cell.names)}
    columns = [known.get(name, -1) for name in like.names]
    estimates, std_errors = (
        np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)[:, columns]
        for values in (replicates.estimates, replicates.std_errors)
    )
    return replace(replicates, estimates=estimates, std_errors=std_errors)
