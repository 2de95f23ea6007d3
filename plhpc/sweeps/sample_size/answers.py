"""The number of subjects that each setting of a finished sweep needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.sweeps.performance import Performance
from plhpc.sweeps.record import SUBJECTS_AXIS, spell_point
from plhpc.sweeps.sample_size.curve import PowerCurve


@dataclass(frozen=True)
class Answer:
    """The scenarios that differ only in their number of subjects, in order of that."""

    setting: Mapping[str, Any]
    """Their value on each other axis."""
    scenarios: Sequence[Performance]

    @cached_property
    def sizes(self) -> Integers:
        return np.array([int(each.cell.point[SUBJECTS_AXIS]) for each in self.scenarios])

    @cached_property
    def rejections(self) -> Integers:
        """A fit that failed has shown nothing, as it would not in the study itself."""
        return np.array([_rejections(scenario) for scenario in self.scenarios])

    @property
    def power(self) -> Floats:
        return self.rejections / self.scenarios[0].description.replicates

    @property
    def mcse(self) -> Floats:
        return np.sqrt(self.power * (1 - self.power) / self.scenarios[0].description.replicates)

    @property
    def is_null(self) -> bool:
        """Whether the test is of a parameter whose true value is zero."""
        cell, test = self.scenarios[0].cell, self.scenarios[0].description.target_test
        return any(each.name == test and each.truth == 0 for each in cell.estimands)

    @cached_property
    def curve(self) -> PowerCurve:
        sweep = self.scenarios[0].description
        assert sweep.target_power is not None
        return PowerCurve.through(
            self.sizes, self.rejections, sweep.replicates, sweep.target_power, 1 - sweep.level
        )

    @property
    def is_placed(self) -> bool:
        return self.curve.is_placed and not self.is_null

    @property
    def is_extrapolated(self) -> bool:
        return self.is_placed and not self.sizes[0] <= self.curve.subjects <= self.sizes[-1]


def _rejections(scenario: Performance) -> int:
    tests, test = scenario.description.tests, scenario.description.target_test
    if test in tests:
        share = scenario.joint_power.value[tests.index(test)]
    else:
        share = scenario.measures["power"].value[scenario.cell.names.index(test)]
    return round(float(share) * scenario.converged) if scenario.converged else 0


def answers(scenarios: Sequence[Performance]) -> list[Answer]:
    """Give one for each combination of the other axes, or none if no power was asked for."""
    if scenarios[0].description.target_power is None:
        return []
    groups: dict[str, tuple[dict[str, Any], list[Performance]]] = {}
    for scenario in scenarios:
        setting = {axis: v for axis, v in scenario.cell.point.items() if axis != SUBJECTS_AXIS}
        groups.setdefault(spell_point(setting), (setting, []))[1].append(scenario)
    return [
        Answer(setting, sorted(group, key=lambda each: each.cell.point[SUBJECTS_AXIS]))
        for setting, group in groups.values()
    ]
