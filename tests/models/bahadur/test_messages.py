"""What users are told when the data or the job will not do."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc import FitError, InputError, PlhpcWarning
from tests.models.bahadur.trials import bahadur, fit, trial
from tests.models.bahadur.twin import expit

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def at(frame, subject, week):
    return (frame.id == subject) & (frame.week == week)


@pytest.fixture
def complete():
    return trial(120, leaving=(-30.0, 0.0))


@pytest.mark.parametrize("correction", ["none", "ipw"])
def test_repeated_times_name_the_subject(complete, correction):
    frame = pd.concat([complete, complete[at(complete, 17, 2)]])
    with pytest.raises(InputError, match=r'"week" is repeated within subject "17" \(at 2\)'):
        fit(bahadur(correction), frame)


@pytest.mark.parametrize("correction", ["ipw", "expected", "doubly-robust"])
def test_gaps_name_the_subjects_and_offer_the_cut(complete, correction):
    frame = complete[~(at(complete, 5, 1) | at(complete, 9, 0) | at(complete, 11, 3))]
    with pytest.raises(InputError, match=r'2 subjects: "5", "9"\. Set gaps = "cut"'):
        fit(bahadur(correction), frame)
    with pytest.warns(PlhpcWarning, match='leaves out 5 later visits of 2 subjects: "5", "9"'):
        fit(bahadur(correction, gaps="cut"), frame)


def test_a_covariate_that_cannot_be_filled_in_is_asked_for(complete):
    complete["age"] = complete.id % 7 + complete.week
    frame = complete[~((complete.id == 8) & (complete.week > 1))]
    for spec in (bahadur("expected", fixed="age"), bahadur("ipw", model="age")):
        with pytest.raises(InputError, match=r'needs "age" .* subject "8" \(at 2\).* a row with'):
            fit(spec, frame)
    assert len(fit(bahadur("ipw", fixed="age", model="1"), frame).estimates) == 6


def test_the_largest_weights_are_reported_with_their_subjects():
    frame = trial(200)
    result = fit(bahadur("ipw"), frame, partitions=3, combine="pooled")
    psi = result.estimates.query("kind == 'dropout'").estimate.to_numpy()
    frame["previous"] = frame.groupby("id").y.shift()
    steps = frame.dropna()
    staying = 1 - expit(psi[0] + psi[1] * steps.previous + psi[2] * steps.dose)
    weights = 1 / staying.groupby(steps.id).prod()
    line = f'Largest weights: {weights.max():.2f} (subject "{weights.idxmax()}"), '
    assert line in " ".join(str(result).split())


def test_near_certain_dropout_names_the_subjects():
    frame = trial(200)
    frame["frail"] = 1 * frame.id.isin([3, 4, 6])
    frame.loc[(frame.frail == 1) & (frame.week > 0), "y"] = np.nan
    text = " ".join(fit(bahadur("ipw", model="frail"), frame).warnings)
    assert re.search(r'near 1 \(up to 1.000\) for 3 subjects: "3", "4", "6"', text)
    assert "errors of dropout(y):frail mean nothing" in text


def test_a_heavy_weight_names_its_subject():
    frame = trial(400, leaving=(-3.0, 0.0))
    frame["frail"] = 1 * (frame.id <= 60)
    frame.loc[(frame.frail == 1) & (frame.week > 0), "y"] = np.nan
    frame.loc[frame.id == 1, "y"] = 1.0
    assert 'above 50 for subject "1"' in " ".join(
        fit(bahadur("ipw", model="frail"), frame).warnings
    )


def test_when_nobody_leaves_every_correction_gives_the_plain_fit(complete):
    plain = fit(bahadur(), complete).estimates[["estimate", "std_error"]]
    for correction in ("ipw", "expected", "doubly-robust"):
        result = fit(bahadur(correction), complete)
        np.testing.assert_allclose(result.estimates[plain.columns][:6], plain, atol=1e-5)
        assert ("nobody leaves" in "".join(result.warnings)) == (correction != "expected")


def two_visits(counts, first=1, x=(0, 0)):
    series = [y for y, count in counts.items() for _ in range(count)]
    rows = [(first + i, t, x[t], y[t]) for i, y in enumerate(series) for t in (0, 1)]
    return pd.DataFrame(rows, columns=["id", "week", "x", "y"])


@pytest.mark.parametrize("method", ["pairwise", "full"])
def test_a_correlation_outside_the_bounds_names_itself_and_the_subjects(method):
    alike = two_visits({(0, 0): 80, (1, 1): 80, (0, 1): 20, (1, 0): 20})
    apart = two_visits({(0, 0): 3, (1, 1): 3, (0, 1): 14}, first=201, x=(-1, 1))
    result = fit(bahadur(fixed="x"), pd.concat([alike, apart]), method=method)
    _, slope, rho = result.estimates.estimate
    assert rho > np.exp(-slope)
    [warning] = result.warnings
    assert warning.startswith(f"rho(y,1) = {rho:.3f} is outside Bahadur's bounds")
    assert f'to {np.exp(-slope):.3f}, at the fitted means of 20 subjects: "201"' in warning


def test_a_correlation_of_one_fails_by_name():
    with pytest.raises(FitError, match=r"y: rho\(y,1\).* ran to the edge.*Bahadur's bounds"):
        fit(bahadur(fixed="1"), two_visits({(0, 0): 9, (1, 1): 6}))


def test_a_correlation_with_no_pair_is_named(complete):
    frame = complete[complete.week != 3 * (complete.id % 2)]
    with pytest.raises(InputError, match=r"No subject has a pair of visits for rho\(y,3\)"):
        fit(bahadur(), frame)
    with pytest.raises(InputError, match="no subject has all 4 visits"):
        fit(bahadur(cases="complete"), frame)
    with pytest.raises(InputError, match="needs a subject who has all 4 visits"):
        fit(bahadur(correlation="exchangeable"), frame, method="full")


@pytest.mark.parametrize("correction", ["none", "ipw"])
def test_irregular_times_are_no_schedule(complete, correction):
    complete["week"] += np.random.default_rng(0).uniform(0, 0.3, len(complete))
    with pytest.raises(InputError, match=r'"week" has 480 different values.*planned times'):
        fit(bahadur(correction), complete)


@pytest.mark.parametrize(
    ("settings", "keys", "message"),
    [
        ({}, {"time": None}, 'correlation = "toeplitz" needs the times'),
        ({"correction": "ipw"}, {"time": None}, "Name the column of times"),
        ({"cases": "pairs"}, {"method": "full"}, 'cases = "pairs" needs method = "pairwise"'),
        ({"correction": "ipw"}, {"method": "full", "covariance": "model"}, "true likelihood"),
        ({}, {"segments": 2}, "segments does not apply"),
        ({"correction": "ipw", "model": None}, {}, "needs a formula for leaving"),
        ({"correction": "ipw", "model": "y"}, {}, 'Write "previous"'),
        ({"correction": "ipw", "model": "week + C(week)"}, {}, "collinear"),
        ({"correction": "ipw", "model": "0"}, {}, "no columns"),
        ({"correction": "expected", "predict": "previus"}, {}, "previus"),
    ],
)
def test_impossible_settings_are_refused(complete, settings, keys, message):
    with pytest.raises(InputError, match=message):
        fit(bahadur(**settings), complete, **keys)


def test_long_series_have_no_full_likelihood():
    with pytest.raises(InputError, match="at most 8 visits"):
        fit(bahadur(), trial(30, visits=9, leaving=(-30.0, 0.0)), method="full")


def test_a_dropout_model_without_a_correction_is_not_ignored_in_silence(complete):
    with pytest.warns(PlhpcWarning, match='dropout.model is not used, because correction = "none"'):
        fit(plhpc.Bahadur("y", dropout={"model": "previous"}), complete)


def test_blank_rows_that_a_correction_reads_are_not_called_dropped():
    with warnings.catch_warnings(action="error"):
        fit(bahadur("doubly-robust"), trial(200))
    with pytest.warns(PlhpcWarning, match="rows dropped"):
        fit(bahadur(), trial(200))


def test_the_report_counts_as_dropped_only_rows_that_lack_a_covariate(tmp_path):
    frame = trial(200)
    frame.loc[frame.id == frame[frame.week == 3].dropna().id.iloc[0], "dose"] = np.nan
    with pytest.warns(PlhpcWarning, match=r"y: 4 of 800 rows dropped .* \(dose in 4\)"):
        fit(bahadur("ipw"), frame, out=tmp_path / "run")
    cells = re.sub("<[^>]*>", " ", (tmp_path / "run" / "report.html").read_text()).split()
    assert f"y 199 {len(frame.dropna())} 4 " in " ".join(cells)


@pytest.mark.parametrize("correction", ["none", "ipw"])
def test_rounding_error_does_not_split_a_visit_in_two(complete, correction):
    complete["week"] = np.where(complete.id % 2, complete.week * 0.1, complete.week / 10)
    with pytest.raises(InputError, match=r"both 0\.3 and 0\.30000000000000004.*Round"):
        fit(bahadur(correction), complete)


def test_a_stray_visit_that_shifts_the_lags_is_pointed_out(complete):
    frame = pd.concat([complete, complete[at(complete, 17, 2)].assign(week=2.5)])
    spec = bahadur(correlation="exchangeable", gaps="cut")
    with pytest.warns(PlhpcWarning, match=r"Few subjects were seen at week = 2\.5, but"):
        fit(spec, frame)
    with warnings.catch_warnings(action="error"):
        fit(bahadur(correlation="exchangeable"), frame)


def test_pooled_working_models_are_judged_on_all_the_data():
    frame = trial(200).assign(dose=lambda rows: 1.0 * (rows.dose > 0))
    assert fit(bahadur("ipw"), frame, partition_by="dose", combine="pooled").warnings == ()


def steep(seed):
    """Independent responses, with means so extreme that rho cannot go far below 0."""
    rng = np.random.default_rng(seed)
    subject, week = np.divmod(np.arange(1200), 4)
    dose = rng.normal(size=300)[subject]
    y = np.where(week < rng.geometric(0.2, 300)[subject], 0.0, np.nan)
    y += rng.random(1200) < expit(1.5 * dose - 0.8)
    return pd.DataFrame({"id": subject, "week": week, "dose": dose, "y": y})


def test_a_standard_error_that_collapses_at_a_bound_is_a_warning():
    errors = {True: [], False: []}
    for seed in range(8):
        spec = bahadur("expected", correlation="unstructured", predict="previous + dose")
        result = fit(spec, steep(seed))
        # About 240 independent pairs give a correlation an error of 0.06.
        error = result.estimates.query("parameter == 'rho(y,1,2)'").std_error.item()
        errors["rho(y,1,2) is held at" in " ".join(result.warnings)].append(error)
    assert min(errors[True]) < 0.01
    assert max(errors[True]) < 0.045
    assert min(errors[False]) > 0.03
