"""A sweep's figures draw the numbers of its tables."""

import numpy as np
import pytest

import plhpc
from tests.sweeps.studies import quietly, trial


def test_each_scenario_is_a_series_of_the_measure():
    result = quietly(trial(grid={"population.subjects": [30, 60]}))
    lines = result.plot("bias", parameters=["y:arm", "sd(y)"]).axes[0].lines[:2]
    expected = result.performance.query("parameter in ['y:arm', 'sd(y)']").bias
    np.testing.assert_allclose(np.ravel([line.get_xdata() for line in lines]), expected)
    assert result.plot().axes[0].get_xlabel().startswith("coverage")
    with pytest.raises(plhpc.InputError, match="no power of"):
        result.plot("power", parameters="sd(y)")
    with pytest.raises(plhpc.InputError, match="no sample size"):
        result.plot("sample_size")


def test_a_power_study_plots_its_curve():
    result = quietly(trial(replicates=10, power={"target": 0.8, "test": "y:arm"}))
    (dots,) = (line for line in result.plot().axes[0].lines if line.get_marker() == "o")
    np.testing.assert_allclose(dots.get_xydata(), result.power_curve[["subjects", "power"]])
