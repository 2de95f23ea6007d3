"""A target power gives a number of subjects, and a fitted pilot gives the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import plhpc
from plhpc.sweeps.sample_size.curve import PowerCurve
from plhpc.sweeps.spec import parse_sweep, read_sweep
from tests.result.fits import fit_quietly, liver, trial

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

STUDY = {
    "replicates": 60,
    "power": {"target": 0.8, "test": "y:arm"},
    "population": {
        "subjects": 14,
        "occasions": 4,
        "covariates": {"arm": {"distribution": "bernoulli", "balanced": True}},
    },
    "model": {"fixed": "arm", "outcomes": {"y": "gaussian"}},
    "truth": {"y:Intercept": 0.0, "y:arm": 1.0, "sigma(y)": 1.0, "sd(y)": 1.0},
}


@pytest.mark.parametrize("df", [1, 8])
def test_the_limits_cover_the_true_size(df):
    def power(subjects):
        return stats.ncx2.sf(stats.chi2.isf(0.05, df), df, subjects / 15)

    truth = optimize.brentq(lambda subjects: power(subjects) - 0.9, 10, 1000)
    sizes, rng = np.array([50, 140, 200, 300, 400]), np.random.default_rng(df)
    counts = rng.binomial(500, power(sizes), (20, len(sizes)))
    curves = [PowerCurve.through(sizes, each, 500, 0.9, 0.05) for each in counts]
    assert sum(curve.low <= truth <= curve.high for curve in curves) >= 17
    assert np.mean([curve.subjects for curve in curves]) == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize(("count", "expected"), [(0, np.inf), (10, np.inf), (200, 0)])
def test_a_crossing_far_from_the_sizes_is_not_placed(count, expected):
    curve = PowerCurve.through(np.array([50, 100]), np.full(2, count), 200, 0.8, 0.05)
    assert curve.subjects == expected


def test_the_search_finds_the_size_of_a_t_test_and_leads_with_it(tmp_path):
    def power(n):  # Each subject's mean has a variance of 1 + 1/4.
        return stats.nct.sf(stats.t.isf(0.025, n - 2), n - 2, np.sqrt(n / 4 / 1.25))

    study = STUDY | {"grid": {"truth.y:arm": [0.0, 1.0]}}
    result = plhpc.sweep(study, out=tmp_path)
    null, found = result.sample_size.itertuples()
    assert found.ci_low <= optimize.brentq(lambda n: power(n) - 0.8, 5, 500) <= found.ci_high
    assert (found.remark, null.remark) == ("", "the true effect is 0")
    assert np.isnan(null.subjects)
    assert str(result).startswith("Sample size for 80% power: y:arm")
    report = (tmp_path / "report.html").read_text()
    assert report.index("Sample size for 80%") < report.index("Scenarios</")

    # The run directory describes the last round, and a second run fits nothing.
    stored = read_sweep(tmp_path / "sweep.toml").scenarios
    assert [
        each.point["population.subjects"] for each in stored
    ] == result.power_curve.subjects.tolist()
    fitted = result.estimates.seconds
    for again in (plhpc.sweep(study, out=tmp_path), plhpc.load_sweep(tmp_path)):
        pd.testing.assert_frame_equal(again.sample_size, result.sample_size)
        assert again.estimates.seconds.equals(fitted)


def test_the_search_stops_at_the_most_subjects_and_a_listed_grid_is_kept():
    weak = STUDY | {"replicates": 12, "truth": STUDY["truth"] | {"y:arm": 0.01}}
    capped = plhpc.sweep(weak | {"power": STUDY["power"] | {"most": 60}})
    assert capped.power_curve.subjects.max() == 60
    assert capped.sample_size.remark[0].startswith("not reached")
    joint = {"tests": [{"name": "arms", "term": "arm"}], "power": {"test": "arms"}}
    listed = plhpc.sweep(weak | joint | {"grid": {"population.subjects": [24, 12]}})
    assert listed.power_curve.subjects.tolist() == [12, 24]


@pytest.mark.parametrize(
    ("power", "message"),
    [
        ({"test": "y:arms"}, 'Did you mean "y:arm"'),
        ({"test": "sd(y)"}, "neither a tested parameter"),
        ({"test": "y:arm", "target": 80}, "power.target"),
        ({"target": 0.9}, '"test" is missing'),
    ],
)
def test_a_bad_target_is_refused_before_any_fit(power, message):
    with pytest.raises(plhpc.InputError, match=message):
        plhpc.sweep(STUDY | {"power": power})


POPULATION = {
    "subjects": 40,
    "occasions": 3,
    "time": "year",
    "covariates": {name: {"distribution": "bernoulli"} for name in ("male", "treated")},
}


def test_a_pilot_gives_the_model_and_truth_that_the_sweep_leaves_out():
    effects = {f"{name}:treated": 0.5 for name in ("edema", "hepato", "spiders")}
    changes = {"model": {"fixed": "year + male + treated"}, "truth": effects | {"sd(edema)": 0.5}}
    study = {"pilot": liver(), "population": POPULATION, **changes}
    truth = parse_sweep(study, "the study").scenarios[0].process.truth
    estimates = liver().estimates.query("kind != 'cov'").set_index("parameter").estimate
    assert truth == pytest.approx(estimates.to_dict() | changes["truth"])
    assert set(plhpc.simulate(study).edema) <= {0, 0.5, 1}


def test_a_stored_pilot_is_found_beside_the_sweep_file_and_not_needed_again(tmp_path):
    fit = fit_quietly(
        plhpc.Mixed({"albumin": "gaussian"}, fixed="year"), trial(), out=tmp_path / "pilot"
    )
    text = (
        'pilot = "pilot"\nreplicates = 2\n[population]\nsubjects = 30\noccasions = 3\ntime = "year"'
    )
    (tmp_path / "study.toml").write_text(text)
    result = plhpc.sweep(tmp_path / "study.toml", out=tmp_path / "run")
    assert result.performance.truth.tolist() == fit.params.tolist()
    (tmp_path / "pilot").rename(tmp_path / "gone")
    assert len(plhpc.simulate(tmp_path / "run")) == 90


def test_a_pilot_with_a_learned_transform_is_refused():
    fit = fit_quietly(plhpc.Mixed({"albumin": "gaussian"}, fixed="scale(year)"), trial())
    with pytest.raises(plhpc.InputError, match="learned from the pilot"):
        plhpc.sweep({"pilot": fit, "population": POPULATION})
