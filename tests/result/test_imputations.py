"""Rubin's rules, against the formulas written out for one parameter at a time."""

import numpy as np
import pytest
from scipy import stats

import plhpc
from tests.result.fits import fit_quietly, trial


def imputed(fixed="year + chol", count=4, **keys):
    frame, rng = trial().query("id <= 60"), np.random.default_rng(2)
    model = plhpc.Mixed({"albumin": "gaussian"}, fixed=fixed)
    draws = rng.choice(frame.chol.dropna(), (count, len(frame)))
    return [
        fit_quietly(model, frame.assign(chol=frame.chol.where(frame.chol > 0, d)), **keys)
        for d in draws
    ]


@pytest.mark.parametrize("small_sample", [True, False])
def test_a_coefficient_is_pooled_by_rubins_rules(small_sample):
    fits = imputed(small_sample=small_sample)
    estimates, errors, dfs = np.array(
        [f.estimates.loc[2, ["estimate", "std_error", "df"]] for f in fits], float
    ).T
    increase = 1.25 * estimates.var(ddof=1) / np.mean(errors**2)
    df = 3 * (1 + 1 / increase) ** 2
    if small_sample:
        complete = dfs.mean()
        observed = (complete + 1) / (complete + 3) * complete / (1 + increase)
        df = df * observed / (df + observed)
    error = np.sqrt(np.mean(errors**2) * (1 + increase))
    row = plhpc.pool(fits, level=0.9).frame.iloc[2]
    assert [row.estimate, row.std_error, row.df] == pytest.approx([estimates.mean(), error, df])
    assert [row.ci_low, row.ci_high] == pytest.approx(
        stats.t.interval(0.9, df, estimates.mean(), error)
    )
    assert row.missing_information == pytest.approx((increase + 2 / (df + 3)) / (1 + increase))


def test_a_standard_deviation_is_pooled_on_the_log_scale():
    fits = imputed()
    expected = stats.gmean([fit.estimates.estimate.iloc[-1] for fit in fits])
    assert plhpc.pool(fits).frame.estimate.iloc[-1] == pytest.approx(expected, rel=1e-12)


def test_fits_that_cannot_be_pooled_are_refused():
    first, second = imputed(count=2)
    cases = {
        "two or more fits": first,
        "all the same": [first, first],
        "Fits 1 and 3 differ": [first, second, *imputed("chol", 1)],
        "learned from each imputation": imputed("scale(chol)", 2),
    }
    for message, given in cases.items():
        with pytest.raises(plhpc.InputError, match=message):
            plhpc.pool(given)
