import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import plhpc
from tests.sweeps.studies import trial


def draw(**population):
    return plhpc.simulate(trial(population=population))


def by_visit(frame, column):
    return frame[column].to_numpy().reshape(frame.id.nunique(), -1)


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({}, [0, 1, 2]),
        ({"span": [1, 2]}, [1, 1.5, 2]),
        ({"occasions": None, "times": [0, 1, 7, 30]}, [0, 1, 7, 30]),
    ],
)
def test_every_subject_has_the_planned_times(keys, times):
    assert (by_visit(draw(**keys), "time") == times).all()


def test_irregular_visits_start_together_and_then_fall_evenly_in_the_span():
    times = by_visit(draw(subjects=2000, span=[1, 5], irregular=True), "time")
    assert (times[:, 0] == 1).all()
    assert (np.diff(times) > 0).all()
    assert stats.kstest(times[:, 1:].ravel(), stats.uniform(1, 4).cdf).pvalue > 0.001


def test_covariates_follow_their_distributions():
    covariates = {
        "arm": {"distribution": "bernoulli", "p": 0.3, "balanced": True},
        "site": {"distribution": "categorical", "levels": ["a", "b", "c"], "p": [0.5, 0.3, 0.2]},
        "male": {"distribution": "bernoulli", "balanced": True},
        "age": {"distribution": "normal", "mean": 50, "sd": 10},
        "dose": {"distribution": "uniform", "low": 2, "high": 3, "per": "visit"},
        "years": {"distribution": "lognormal", "mean": 1, "sd": 0.5},
    }
    frame = draw(subjects=3000, covariates=covariates)
    subjects = frame.groupby("id").first()
    assert frame.groupby("id")[list(covariates)].nunique().max().tolist() == [1, 1, 1, 1, 3, 1]
    assert (subjects.arm.sum(), subjects.male.sum()) == (900, 1500)
    p_values = [
        stats.chi2_contingency(pd.crosstab(subjects.arm, subjects.male)).pvalue,
        stats.chisquare(subjects.site.value_counts().sort_index(), [1500, 900, 600]).pvalue,
        stats.kstest(subjects.age, stats.norm(50, 10).cdf).pvalue,
        stats.kstest(frame.dose, stats.uniform(2, 1).cdf).pvalue,
        stats.kstest(np.log(subjects.years), stats.norm(1, 0.5).cdf).pvalue,
    ]
    assert min(p_values) > 0.001


def test_dropout_is_for_good_and_follows_the_last_response():
    study = trial(
        population={"subjects": 20000, "dropout": {"rate": 0.1, "effects": {"y": 0.5, "arm": -1}}},
        model={"outcomes": {"y": {"family": "ordinal", "levels": [1, 4]}}},
    )
    study["truth"] = {"y:1|4": 0, "y:time": 0, "y:arm": 0, "sd(y)": 1}
    frame = plhpc.simulate(study)
    y, arm = by_visit(frame, "y"), by_visit(frame, "arm")[:, 1:]
    assert not np.isnan(y[:, 0]).any()
    assert np.isnan(y[np.isnan(y[:, 1]), 2]).all()
    for last, treated in [(1, 0), (1, 1), (4, 0), (4, 1)]:
        left = np.isnan(y[:, 1:][(y[:, :-1] == last) & (arm == treated)])
        hazard = expit(logit(0.1) + 0.5 * last - treated)
        assert stats.binomtest(left.sum(), len(left), hazard).pvalue > 0.001


def test_responses_go_missing_at_their_rate():
    blank = draw(subjects=3000, missing=0.2).y.isna()
    assert stats.binomtest(blank.sum(), len(blank), 0.2).pvalue > 0.001


def test_series_may_differ_in_length():
    lengths = draw(subjects=900, occasions=5, fewest=3).groupby("id").y.count().value_counts()
    assert sorted(lengths.index) == [3, 4, 5]
    assert stats.chisquare(lengths).pvalue > 0.001
