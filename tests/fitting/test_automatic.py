"""Default partitions are averaged only where that gives the answer of one partition."""

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc import Mixed, PlhpcWarning
from plhpc.data.partitions import assign
from plhpc.fitting import run
from plhpc.result import record_of
from tests.fitting.cases import QUIET, assert_same, fit, start_times
from tests.sweeps.studies import numbers, quietly, trial

pytestmark = pytest.mark.filterwarnings(QUIET)

SUBJECTS = 8000
GAUSSIAN = Mixed({"y": "gaussian"}, fixed="t + x")
JOB = 'data = "data.csv"\nsubject = "id"\n[model]\nfixed = "t + x"\noutcomes = {y = "gaussian"}\n'


@pytest.fixture(autouse=True)
def small_partitions(monkeypatch):
    monkeypatch.setattr(assign, "SUBJECTS_A_PARTITION", SUBJECTS // 4)


def cohort(covariate, seed=0):
    """Four partitions' worth of subjects, whose x is `covariate(rng, subjects)`."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(SUBJECTS), 3)
    frame = pd.DataFrame({"id": subject, "t": np.tile([0.0, 1.0, 2.0], SUBJECTS)})
    frame["x"] = covariate(rng, SUBJECTS)[subject]
    frame["y"] = 0.2 * frame.t + rng.normal(size=SUBJECTS)[subject] + rng.normal(size=len(frame))
    return frame


def ordinary(rng, subjects):
    return rng.random(subjects)


def rare(rng, subjects):
    return (np.arange(subjects) < 3).astype(int)


def skewed(rng, subjects):
    """No category is rare, but a few subjects hold all that is known of the slope."""
    return np.exp(4 * rng.normal(size=subjects))


def said(record):
    return " ".join(note for note in record.spec.notes if "are pooled" in note)


def test_ordinary_data_are_averaged_in_silence():
    default = fit(GAUSSIAN, cohort(ordinary))
    assert not said(default)
    assert_same(default, fit(GAUSSIAN, cohort(ordinary), partitions=4, combine="average"))


@pytest.mark.parametrize(
    ("covariate", "cause"),
    [(rare, "the rarest category has only 3 of"), (skewed, "says too little about y:x")],
)
def test_unsafe_partitions_are_pooled_aloud(covariate, cause):
    with pytest.warns(PlhpcWarning, match=f"4 partitions are pooled.*{cause}"):
        result = plhpc.fit(GAUSSIAN, cohort(covariate), subject="id")
    assert "4 partitions, pooled" in str(result)
    assert cause in said(record_of(result))
    assert_same(record_of(result), fit(GAUSSIAN, cohort(covariate), partitions=1), 1e-6)


def test_a_dose_that_some_later_partition_lacks_is_pooled():
    frame = cohort(ordinary)
    first = record_of(plhpc.fit(GAUSSIAN, frame, subject="id")).blocks.subjects(0)
    dosed = frame.id.astype(str).isin(first[:5])
    frame["x"] *= dosed
    default = fit(GAUSSIAN, frame)
    assert "a partition could not be fitted alone" in said(default)
    assert_same(default, fit(GAUSSIAN, frame, partitions=1), 1e-6)


def test_skewed_outcomes_are_averaged_because_that_is_safe():
    frame = cohort(ordinary)
    frame["y"] += 0.8 * np.random.default_rng(1).lognormal(0, 0.7, SUBJECTS)[frame.id]
    default, whole = fit(GAUSSIAN, frame), fit(GAUSSIAN, frame, partitions=1)
    sandwiches = default.average.subfits.variances
    assert (sandwiches.std(axis=0, ddof=1) / sandwiches.mean(axis=0)).max() > 0.25
    assert not said(default)
    assert max(abs(default.average.estimates - whole.average.estimates) / whole.std_errors) < 0.1


def test_many_covariates_are_pooled_because_averaging_would_bias_the_variance():
    frame, names = cohort(ordinary), [f"x{j}" for j in range(20)]
    frame[names] = np.random.default_rng(1).normal(size=(SUBJECTS, len(names)))[frame.id]
    model = Mixed({"y": "gaussian"}, fixed=" + ".join(names))
    default, averaged = fit(model, frame), fit(model, frame, combine="average")
    assert "biases the variances" in said(default)
    gaps = (averaged.average.estimates - default.average.estimates) / default.std_errors
    assert gaps[-1] == pytest.approx(-21 * 3 / np.sqrt(2 * SUBJECTS), abs=0.2)


@pytest.mark.parametrize("keys", [{"partitions": 4}, {"combine": "average"}])
def test_what_the_user_chose_is_kept(keys):
    assert "4 partitions, averaged" in str(
        plhpc.fit(GAUSSIAN, cohort(skewed), subject="id", **keys)
    )


@pytest.mark.parametrize(
    "model",
    [
        Mixed({"y": "binary"}, fixed="t + x"),
        plhpc.PoissonPairs("y", fixed="t + x"),
        plhpc.Maop("y", fixed="t + x", window=[1, 2]),
        plhpc.Bahadur("y", fixed="t + x"),
    ],
    ids=lambda model: model.kind,
)
def test_every_model_turns_to_pooling(model):
    frame = cohort(lambda rng, subjects: np.exp(3 * rng.normal(size=subjects)))
    frame["y"] = np.digitize(frame.y, [0, 1, 2] if model.kind == "poisson-pairs" else [0])
    default, whole = fit(model, frame, time="t"), fit(model, frame, time="t", partitions=1)
    assert said(default)
    assert (
        np.nanmax(abs(default.average.estimates - whole.average.estimates) / whole.std_errors)
        < 0.01
    )


@pytest.fixture
def job(tmp_path):
    cohort(skewed).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_a_graph_pools_as_a_run_does_and_only_once(job, tmp_path, client):
    expected = plhpc.run(job)
    for number, scheduler in enumerate(["synchronous", client]):
        graph = plhpc.graph(job, out=(out := tmp_path / str(number)))
        first, second = (graph.compute(scheduler=scheduler) for _ in range(2))
        assert str(first) == str(second) == str(plhpc.load(out)) == str(expected)
        assert start_times(record_of(first)) == start_times(record_of(second))


def test_a_run_that_stops_on_turning_to_pooling_resumes_pooled(job, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run, "solve_in_rounds", stop)
        with pytest.raises(KeyboardInterrupt):
            plhpc.run(job, out=tmp_path / "run")
    resumed, again = (plhpc.run(job, out=tmp_path / "run") for _ in range(2))
    assert str(resumed) == str(again) == str(plhpc.run(job))
    assert start_times(record_of(resumed)) == start_times(record_of(again))


@pytest.mark.parametrize(
    "arm", [{"distribution": "bernoulli", "p": 0.01}, {"distribution": "normal"}]
)
def test_a_sweep_pools_as_a_fit_does(arm):
    # A rare arm shows in the data, and a deviation of 0 only in the subfits.
    population = {"subjects": SUBJECTS, "covariates": {"arm": arm}}
    study = trial(replicates=2, population=population, truth={"sd(y)": 1.0 * ("p" in arm)})
    default, pooled = (
        numbers(quietly(study | {"fit": keys})) for keys in ({}, {"combine": "pooled"})
    )
    pd.testing.assert_series_equal(default.estimate, pooled.estimate)


def test_a_stored_sweep_that_spelt_out_averaging_keeps_its_replicates(tmp_path):
    first, again = (
        quietly(trial(fit={"partitions": 2, **keys}), out=tmp_path)
        for keys in ({}, {"combine": "average"})
    )
    pd.testing.assert_frame_equal(first.estimates, again.estimates)
