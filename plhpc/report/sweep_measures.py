"""The performance of each scenario of a finished sweep, from its replicates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.estimation import performance
from plhpc.estimation.inference import critical_value, interval
from plhpc.estimation.performance import Measure
from plhpc.store.sweep import Cell, Description, SweepRecord, spell
from plhpc.store.sweep_replicates import Replicates


@dataclass(frozen=True)
class Performance:
    """One scenario, with P parameters and R replicates, of which C converged."""

    number: int
    """Its place in the grid, from 1."""
    cell: Cell
    replicates: Replicates
    reference: Replicates
    """Of the first scenario with the same data sets, in this one's order of parameters."""
    description: Description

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
        estimates, errors = self.replicates.estimates, self.replicates.std_errors
        symmetric, level = self.description.intervals == "symmetric", self.description.level
        scales = np.array(["identity" if symmetric else e.scale for e in self.cell.estimands])
        low, high = np.empty_like(estimates), np.empty_like(estimates)
        for scale in set(scales.tolist()):
            on = scales == scale
            low[:, on], high[:, on] = interval(estimates[:, on], errors[:, on], scale, level)
        return low, high

    def covered(self) -> Booleans:
        """(R, P)"""
        return performance.covers(self.replicates.estimates, *self.limits(), self.truth)

    @cached_property
    def measures(self) -> Mapping[str, Measure]:
        """(P,) by name. Coverage and power are shares of all C, with an interval or without."""
        ours, theirs, converged = self.replicates, self.reference, self.replicates.converged
        errors = ours.estimates - self.truth
        rejected = np.abs(ours.estimates) > critical_value(self.description.level) * ours.std_errors
        tested = np.array([estimand.tested for estimand in self.cell.estimands])
        return {
            "bias": performance.mean(errors),
            "emp_se": performance.empirical_error(ours.estimates),
            "model_se": performance.model_error(ours.std_errors),
            "mse": performance.mean(errors**2),
            "coverage": performance.share(self.covered()[converged], ~np.isnan(self.truth)),
            "power": performance.share(rejected[converged], tested),
            "relative_efficiency": performance.ratio_of_variances(theirs.estimates, ours.estimates),
            "are": performance.ratio_of_means(theirs.std_errors**2, ours.std_errors**2),
        }

    @property
    def untestable(self) -> Integers:
        """(T,) converged fits in which a joint test had no p-value."""
        return np.isnan(self.replicates.p_values[self.replicates.converged]).sum(axis=0)

    @cached_property
    def joint_power(self) -> Measure:
        """(T,)"""
        p_values = self.replicates.p_values[self.replicates.converged]
        return performance.share(p_values < 1 - self.description.level, np.array(True))

    def strays(self, cells: int) -> Booleans:
        """(P,) coverage that luck does not explain, given that `cells` coverages are looked at."""
        low, high = performance.binomial_band(self.converged, self.description.level, cells)
        coverage = self.measures["coverage"].value
        return (coverage < low - 1e-12) | (coverage > high + 1e-12)


def assess(record: SweepRecord) -> list[Performance]:
    first: dict[str, tuple[Cell, Replicates]] = {}
    found = []
    cells = zip(record.description.cells, record.replicates, strict=True)
    for number, (cell, replicates) in enumerate(cells, 1):
        reference = _aligned(*first.setdefault(cell.process, (cell, replicates)), cell)
        found.append(Performance(number, cell, replicates, reference, record.description))
    return found


def count_coverages(scenarios: Sequence[Performance]) -> int:
    """How many coverages there are to look at, and at least 1."""
    return max(sum(int(np.isfinite(s.measures["coverage"].value).sum()) for s in scenarios), 1)


def _aligned(cell: Cell, replicates: Replicates, like: Cell) -> Replicates:
    """With NaN for the parameters that it lacks."""
    if cell.names == like.names:
        return replicates
    known = {name: position for position, name in enumerate(cell.names)}
    columns = [known.get(name, -1) for name in like.names]
    estimates, errors = (
        np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)[:, columns]
        for values in (replicates.estimates, replicates.std_errors)
    )
    return replace(replicates, estimates=estimates, std_errors=errors)
