"""Kaplan-Meier, AUC and Brier scores under censoring agree with R's survival package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plhpc.estimation.censored import KaplanMeier, accuracy

ROOT = Path(__file__).parents[2]


def test_the_liver_trial_with_tied_times():
    first = pd.read_csv(ROOT / "jobs/data/pbcseq.csv").query("day == 0")
    times, died = np.ceil(first.futime.to_numpy() / 365.25 * 2) / 2, first.status.to_numpy() == 2
    curve = KaplanMeier.of(times, died)
    for row in pd.read_csv(ROOT / "tests/references/censored_accuracy.csv").itertuples():
        found = accuracy(first.bili.to_numpy() / 30, times, died, row.until)
        assert curve.at(row.until) == pytest.approx(row.survival)
        assert curve.std_errors(row.until) == pytest.approx(row.std_error)
        assert (found.auc, found.brier) == pytest.approx((row.auc, row.brier))
        assert found.null_brier == pytest.approx(row.survival * (1 - row.survival))


@pytest.mark.parametrize("until", [0.5, 3])
def test_without_both_cases_and_survivors_there_are_no_scores(until):
    found = accuracy(np.array([0.2, 0.7]), np.array([1.0, 2.0]), np.array([True, False]), until)
    assert np.isnan([found.auc, found.brier, found.null_brier]).all()
