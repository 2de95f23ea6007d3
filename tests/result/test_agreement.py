"""The warning that subfits disagree."""

import numpy as np
import pandas as pd
import pytest

from plhpc.estimation.agreement import disagreements
from plhpc.estimation.combine import Estimates, Stack, average
from plhpc.result import record_of
from tests.result.fits import gaussian, null_trial


def among(values, variances, sandwich):
    """Test one parameter, whose (partitions, components) estimates have these variances."""
    values = np.array(values)
    subfits = Estimates(
        values, np.zeros(values.shape, bool), *np.full((2, *values.shape), variances)
    )
    combined = average(Stack.of([[0]] * values.shape[1]), subfits, [1] * len(values), False)
    return disagreements(combined, np.array([sandwich]), np.sqrt([sandwich]), np.array([np.inf]))


def test_two_subfits_give_hausmans_test():
    # With unit variances and a correlation of 0.9, the difference has a variance of 0.2.
    [found] = among([[0.0, 1.5]], 1.0, 0.95)
    assert found.p_value == pytest.approx(0.000796, rel=1e-3)  # P(|Z| > 1.5 / sqrt(0.2))
    assert found.gap == pytest.approx(1.5 / np.sqrt(0.95))


def test_a_gap_must_be_both_real_and_over_a_standard_error():
    assert among([[0.0, 0.9]], 1.0, 0.9999) == ()
    assert among([[0.0, 2.0]], 1.0, 0.5) == ()


def test_one_partition_at_another_maximum_is_found():
    [found] = among([[0.05], [1.02], [1.01]], 0.0004, 0.0004 / 3)
    assert (found.between, found.estimates.argmin()) == ("partitions", 0)


def test_dropout_through_a_third_outcome_is_warned_of():
    frame = null_trial(1500, 750, "uvw", sd=1.5)
    assert gaussian(frame, "uvw").warnings == ()
    left = (frame.w > 0.5).groupby(frame.id).transform(lambda high: high.cumsum().shift() > 0)
    result = gaussian(frame[~left], "uvw")
    [warning] = [each for each in result.warnings if each.startswith("The subfits disagree on")]
    assert "in u + v" in warning
    assert "dropout that depends on an outcome which some subfits lack" in warning
    record = record_of(result)
    assert {"u:t", "v:t"} <= {
        record.spec.parameters[d.parameter].name for d in record.disagreements
    }


def test_sites_that_differ_are_named():
    frame = null_trial(200, 0).assign(
        site=lambda f: pd.Series(["north", "south"])[f.id % 2].to_numpy()
    )
    frame["y"] += 0.5 * frame.t * (frame.site == "south")
    [warning] = gaussian(frame, fixed="t", partition_by="site").warnings
    assert "disagree on y:t" in warning
    assert "in partition north and" in warning
    assert "a real difference by site" in warning
