"""Errors that are robust to a level above the subject."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plhpc
from plhpc.errors import InputError
from plhpc.result import record_of
from plhpc.store.spec import Tiling
from tests.fitting.cases import tiled
from tests.result.fits import JOBS, fit_quietly, gaussian, null_trial

MODEL = plhpc.Mixed({"y": "gaussian"}, fixed="treated")
STUDY = {
    "replicates": 1,
    "population": {
        "subjects": 240,
        "occasions": 3,
        "clusters": {"name": "site", "count": 16},
        "covariates": {
            "treated": {"distribution": "bernoulli", "per": "cluster", "balanced": True},
            "u": {"distribution": "normal", "per": "cluster"},
        },
    },
    "model": MODEL,
    "simulator": plhpc.Mixed({"y": "gaussian"}, fixed="treated + u"),
    "truth": {"y:Intercept": 0, "y:treated": 0.3, "y:u": 0.7, "sigma(y)": 1, "sd(y)": 1},
    "fit": {"cluster_by": "site"},
}


@pytest.fixture(scope="module")
def sites():
    return plhpc.simulate(STUDY)


def treated(result):
    return result.estimates.set_index("parameter").loc["y:treated"]


@pytest.mark.parametrize("keys", [{}, {"method": "full"}, {"partitions": 3, "combine": "pooled"}])
def test_equal_sites_give_the_t_test_of_their_means(sites, keys, tmp_path):
    from scipy.stats import ttest_ind

    means = sites.groupby(["treated", "site"]).y.mean()
    expected = ttest_ind(means[1], means[0])
    made = fit_quietly(MODEL, sites, cluster_by="site", out=tmp_path, **keys)
    for result in (made, plhpc.load(tmp_path)):
        found = treated(result)
        assert_allclose(found[["z", "p_value", "df"]].tolist(), [*expected, 14], rtol=1e-5)
        assert "16 clusters by site" in str(result)


@pytest.mark.parametrize("combine", ["average", "weighted", "pooled"])
def test_influences_are_summed_within_clusters_across_partitions(combine):
    frame = pd.read_csv(JOBS / "data" / "pbcseq.csv").assign(site=lambda f: f.id % 30)
    model = plhpc.Mixed(dict.fromkeys(["logbili", "albumin", "protime"], "gaussian"), fixed="year")
    keys = {"partitions": 3, "combine": combine, "small_sample": False}
    clustered = fit_quietly(model, frame, cluster_by="site", **keys)
    plain = record_of(fit_quietly(model, frame, **keys))
    ids = np.concatenate([plain.blocks.subjects(m) for m in range(3)]).astype(int)
    sums = pd.DataFrame(np.vstack([plain.influence(m) for m in range(3)])).groupby(ids % 30).sum()
    assert_allclose(clustered.covariance, sums.T @ sums, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("cluster_by", ["site", None])
def test_a_large_run_that_keeps_no_scores_gives_the_same_errors(cluster_by, tmp_path, monkeypatch):
    frame = null_trial(120, 2, "uvw").assign(site=lambda f: f.id % 20)
    keys = {"cluster_by": cluster_by, "partitions": 2, "combine": "pooled"}
    plain = gaussian(frame, "uvw", **keys)
    assert record_of(plain).spec.reference.few.any()
    monkeypatch.setattr("plhpc.store.record.MOST_COVARIANCE_PARAMETERS", 16)
    with tiled(Tiling(bundle=2, band=17)):
        made = gaussian(frame, "uvw", keep_scores=False, out=tmp_path, **keys)
    for result in (made, plhpc.load(tmp_path)):
        assert_allclose(result.estimates.std_error, plain.estimates.std_error, rtol=1e-9)
        assert result.wald(term="x").p_value == pytest.approx(plain.wald(term="x").p_value)


@pytest.mark.parametrize(
    ("model", "name", "time"),
    [
        (plhpc.PoissonPairs("seizures", fixed="treated + week"), "counts", "week"),
        (plhpc.Maop("pain", fixed="stress", window=4), "diary", "day"),
        (plhpc.Bahadur("y", fixed="visit + treated"), "trial", "visit"),
    ],
)
def test_copies_of_a_subject_in_one_cluster_add_nothing(model, name, time):
    frame = pd.read_csv(JOBS / "data" / f"{name}.csv").query("id <= 100")
    doubled = pd.concat([frame.assign(twin=frame.id, id=frame.id + shift) for shift in (0, 1000)])
    once = fit_quietly(model, frame, time=time, small_sample=False)
    twice = fit_quietly(model, doubled, time=time, cluster_by="twin", small_sample=False)
    assert_allclose(twice.estimates.std_error, once.estimates.std_error, rtol=1e-3)


def test_the_jackknife_leaves_out_whole_clusters(sites, tmp_path):
    keys = {"covariance": "jackknife", "partitions": 2, "combine": "pooled"}
    made = fit_quietly(MODEL, sites, cluster_by="site", out=tmp_path, **keys)
    arms = [sites[sites.site != site].groupby("treated").y.mean() for site in range(1, 17)]
    expected = np.sqrt(15 * np.var([arm[1] - arm[0] for arm in arms]))
    for result in (made, plhpc.load(tmp_path)):
        assert treated(result).std_error == pytest.approx(expected, rel=1e-4)


def test_the_bootstrap_draws_whole_clusters(sites):
    drawn = fit_quietly(MODEL, sites, cluster_by="site", covariance="bootstrap", resamples=100)
    sandwich = treated(fit_quietly(MODEL, sites, cluster_by="site")).std_error
    assert treated(drawn).std_error == pytest.approx(sandwich, rel=0.2)
    assert sandwich > 2 * treated(fit_quietly(MODEL, sites)).std_error


def test_one_treated_cluster_borrows_the_variance_between_the_others(sites):
    result = fit_quietly(MODEL, sites.assign(treated=1 * (sites.site == 1)), cluster_by="site")
    others = sites[sites.site != 1].groupby("site").y.mean()
    assert treated(result).std_error == pytest.approx(others.std() * np.sqrt(16 / 15), rel=0.1)
    assert result.warnings[0].startswith("Too few clusters determine y:treated")


def test_the_penalty_of_clic_counts_clusters(sites):
    doubled = pd.concat([sites.assign(twin=sites.id, id=sites.id + shift) for shift in (0, 1000)])
    once = fit_quietly(MODEL, sites)
    twice = fit_quietly(MODEL, doubled, cluster_by="twin", partitions=2, combine="pooled")
    penalties = [plhpc.compare(each, each).clic.frame.trace[0] for each in (once, twice)]
    assert penalties[1] == pytest.approx(2 * penalties[0], rel=1e-4)


def test_a_sweep_reports_what_the_fit_of_its_replicate_does(sites):
    columns = ["std_error", "ci_low", "df"]
    fitted = fit_quietly(MODEL, sites, cluster_by="site")
    assert_allclose(plhpc.sweep(STUDY).estimates[columns], fitted.estimates[columns])
    assert (sites.groupby("site").id.nunique() == 15).all()
    assert (sites.groupby("site")[["treated", "u"]].nunique() == 1).all(axis=None)


def test_mistakes_are_named(sites, tmp_path):
    job = 'data = "a.csv"\nsubject = "id"\n{}[model.outcomes]\ny = "gaussian"\n'
    for keys in ('cluster = "site"\n', '[fit]\ncluster = "site"\n'):
        (tmp_path / "job.toml").write_text(job.format(keys))
        with pytest.raises(InputError, match="give cluster_by"):
            plhpc.run(tmp_path / "job.toml")
    with pytest.raises(InputError, match='cluster_by="site"'):
        fit_quietly(MODEL, sites, cluster="site")
    with pytest.raises(InputError, match="takes the subjects to be independent"):
        fit_quietly(MODEL, sites, cluster_by="site", method="full", covariance="model")
    with pytest.raises(InputError, match='Did you mean "site"'):
        fit_quietly(MODEL, sites, cluster_by="sites")
    with pytest.raises(InputError, match="has no such clusters"):
        plhpc.sweep(STUDY | {"fit": {"cluster_by": "treated"}})
    with pytest.raises(InputError, match='"treated" is drawn for each cluster'):
        plhpc.sweep(STUDY | {"population": STUDY["population"] | {"clusters": None}})
