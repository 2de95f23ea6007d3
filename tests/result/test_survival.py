"""Predicted survival, its intervals, the event's associations, and the accuracy of predictions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc import InputError, Mixed, PlhpcWarning
from plhpc.models.mixed.survival import log_survival
from plhpc.result import record_of
from plhpc.result.accuracy import Cohort
from plhpc.result.prediction import FittedModel
from tests.models.mixed.normal_scores import twin
from tests.models.mixed.normal_scores.studies import EVENT, ONCE, followed, liver, liver_fit

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

TESTS = Path(__file__).parents[1]
MIXED = Mixed({"y0": "binary", "y1": "poisson", "weight": ONCE["weight"], "end": EVENT}, fixed="t")
FRAME = followed(["binary", "poisson"], subjects=120, visits=10)


@pytest.fixture(scope="module")
def trial():
    return liver_fit(small_sample=False)


@pytest.fixture(scope="module")
def mixed():
    return plhpc.fit(MIXED, FRAME, subject="id", time="t", small_sample=False)


def test_survival_in_the_liver_trial(trial):
    expected = pd.read_csv(TESTS / "references/pbcseq_event_survival.csv")
    history = liver().query("id in @expected.id").drop(columns=["years", "died"])
    found = trial.survival(history.sample(frac=1, random_state=0), start=3, times=[6])
    assert list(found) == ["subject", "time", "estimate", "ci_low", "ci_high"]
    assert list(found.subject) == list(expected.id)
    assert list(found.estimate) == pytest.approx(list(expected.survival), abs=2e-5)
    own = trial.survival(start=3, times=6).set_index("subject")
    assert len(own) == (liver().drop_duplicates("id").years > 3).sum()
    assert own.loc[found.subject].to_numpy() == pytest.approx(found.to_numpy()[:, 1:])


def test_with_no_visits_survival_is_the_proportional_hazards_margin(trial):
    with pytest.warns(PlhpcWarning, match="no column for logbili, albumin"):
        found = trial.survival(
            {"id": ["new"], "year": [0], "trt": [1], "decade": [5]}, times=[0, 2]
        )
    weights = {"years:log_hazard(0,2]": 1, "years:trt": 1, "years:decade": 5}
    hazard = trial.linear_combination(weights, exp=True).frame.iloc[0]
    expected = np.exp(-2 * hazard[["estimate", "ci_high", "ci_low"]].to_numpy(dtype=float))
    assert found.iloc[0].tolist() == ["new", 0, 1, 1, 1]
    assert found.iloc[1, 2:].tolist() == pytest.approx(expected)


def test_survival_given_other_families_is_the_twins(mixed):
    history = FRAME[FRAME.id < 6]
    values = mixed.estimates.set_index("parameter").estimate.to_dict()
    for (a, b), cor in zip(*_pairs(mixed), strict=True):
        values[f"cov({a},{b})"] = cor * values.get(f"sd({a})", 1) * values.get(f"sd({b})", 1)
    now, later = (
        twin.logliks(MIXED, history.assign(end=end, died=0), values, step=0.25) for end in (1.2, 2)
    )
    found = mixed.survival(history, start=1.2, times=2).estimate
    assert found.to_numpy() == pytest.approx(np.exp(later - now), abs=2e-4)


def _pairs(result):
    fitted = FittedModel(record_of(result))
    chosen = [i for i, p in enumerate(fitted.model.parameters) if p.kind == "cor"]
    return [fitted.model.parameters[i].effects for i in chosen], fitted.values[chosen]


@pytest.mark.parametrize(("name", "start", "time"), [("trial", 3.0, 6.0), ("mixed", 1.2, 2.0)])
def test_intervals_are_those_of_the_delta_method(request, name, start, time):
    result = request.getfixturevalue(name)
    fitted = FittedModel(record := record_of(result))
    found = result.survival(start=start, times=time)[:4]
    cohort = Cohort(fitted)
    sample = cohort.sample.take(np.flatnonzero(np.abs(cohort.times) > start)[:4])
    variances, axes = np.linalg.eigh(record.covariance())
    steps = 1e-3 * (axes * np.sqrt(variances.clip(0))).T[variances > 1e-12]
    logs = [
        np.log(-log_survival(fitted.model, fitted.values + step, sample, start, np.array([time])))
        for step in (0, *steps)
    ]
    errors = np.linalg.norm(np.hstack(logs[1:]) - logs[0], axis=1) / 1e-3
    reach = np.log(np.log(found.ci_low) / np.log(found.estimate))
    assert reach.to_numpy() == pytest.approx(1.96 * errors, rel=0.01)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({}, {"start": 2, "times": [1]}, "times takes finite times from 2 on"),
        ({}, {"start": "now", "times": [1]}, "start takes finite times from 0 on"),
        ({"x": np.nan}, {"times": 1}, 'subject "0" has no row with all the covariates of "end"'),
        ({"x": FRAME.t}, {"times": 1}, 'subject "0" has two values of x'),
        ({"y0": 2}, {"times": 1}, '"y0" is 2, but its levels in the fit are 0, 1'),
        ({"id": np.nan}, {"times": 1}, 'there is no subject in "id"'),
    ],
)
def test_a_history_that_cannot_be_used_is_refused(mixed, change, keys, message):
    with pytest.raises(InputError, match=message):
        mixed.survival(FRAME.assign(**change), **keys)


def test_survival_beyond_all_follow_up_draws_a_warning(trial):
    with pytest.warns(PlhpcWarning, match="No subject was followed beyond 14.3"):
        trial.survival(liver()[:2], times=20)


def test_adjusted_associations_are_the_regression_of_the_score_on_the_effects(trial):
    table, estimates = trial.associations().frame, trial.estimates.set_index("parameter")
    names = [name for name in estimates.index if name.startswith("cor(")]

    def slopes(correlations):
        matrix = np.eye(5)
        matrix[np.triu_indices(5, 1)] = correlations
        precision = np.linalg.inv(matrix + np.triu(matrix, 1).T)
        return -precision[4, :4] / precision[4, 4]

    at = estimates.estimate[names].to_numpy()
    derivative = np.array([slopes(at + step) - slopes(at) for step in 1e-7 * np.eye(10)]).T / 1e-7
    variances = np.diag(derivative @ trial.covariance_of(names).to_numpy() @ derivative.T)
    assert table.estimate.to_numpy() == pytest.approx(slopes(at))
    assert table.std_error.to_numpy() == pytest.approx(np.sqrt(variances), rel=1e-4)
    alone = trial.associations(effects="albumin").frame.iloc[0]
    assert alone.estimate == alone.correlation == estimates.estimate["cor(albumin,years)"]


def test_a_cross_validated_risk_comes_from_a_fit_without_its_fold(trial):
    cohort = Cohort(FittedModel(record_of(trial)))
    held = np.array(record_of(trial).blocks.subjects(0), dtype=int)[cohort.folds(2) == 0]
    frame = liver()
    model = record_of(trial).spec.model_spec
    rest = plhpc.fit(model, frame[~frame.id.isin(held)], subject="id", time="year")
    expected = rest.survival(frame[frame.id.isin(held) & (frame.years > 3)], start=3, times=6)
    risks = cohort.risks(np.array([3.0]), 3.0, folds=2)[0, cohort.folds(2) == 0]
    assert risks[~np.isnan(risks)] == pytest.approx(1 - expected.estimate.to_numpy(), abs=1e-4)


@pytest.fixture(scope="module")
def adjusted():
    """The markers share the event's covariate, which the data give on a subject's first row."""
    outcomes = {"y0": "gaussian", "weight": ONCE["weight"], "end": EVENT}
    frame = followed(subjects=80).sort_values(["id", "t"], ignore_index=True)
    frame = frame.assign(
        x=frame.x.mask(frame.id.duplicated()),
        weight=frame.weight.mask(frame.id.duplicated(keep="last")),
    )
    return plhpc.fit(Mixed(outcomes, fixed="t + x"), frame, subject="id", time="t"), frame


@pytest.mark.filterwarnings("error::plhpc.PlhpcWarning")
def test_a_history_gives_a_subjects_columns_on_any_one_row_as_the_fit_does(adjusted):
    result, frame = adjusted
    expected = result.survival(start=1.0, times=2)
    pd.testing.assert_frame_equal(result.survival(frame, start=1.0, times=2), expected)


@pytest.mark.parametrize("time_is_a_covariate", [True, False])
def test_values_that_a_history_cannot_use_draw_a_warning(adjusted, time_is_a_covariate):
    result, frame = adjusted
    if not time_is_a_covariate:
        result = plhpc.fit(Mixed({"y0": "gaussian", "end": EVENT}), frame, subject="id", time="t")
    history = pd.DataFrame({"id": "a", "x": 1.0, "weight": 70, "t": [0.5, None], "y0": [0, 9]})
    with pytest.warns(PlhpcWarning, match="left out in 1 row of subject a"):
        found = result.predict({"t": 1, "x": 1}, history=history)
    pd.testing.assert_frame_equal(found, result.predict({"t": 1, "x": 1}, history=history[:1]))


def test_accuracy_says_why_a_row_is_blank(trial):
    assert "A row is blank" in str(trial.accuracy([1, 50], horizon=2))
    assert "A row is blank" not in str(trial.accuracy([1], horizon=2))
