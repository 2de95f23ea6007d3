"""The graph that users compute themselves, and how large fits are cut into tasks and shards."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray
from dask.core import get_dependencies
from dask.utils import key_split

import plhpc
from plhpc.fitting import pooled
from plhpc.fitting.tiling import choose_tiling
from plhpc.result import record_of
from plhpc.store import record as record_module
from plhpc.store.disk import DiskStore
from plhpc.store.spec import Tiling
from plhpc.store.status import read_status
from tests.fitting.cases import LIVER, LIVER_FILE, QUIET, assert_same, fit, start_times, tiled
from tests.store.test_format import literal_covariance

pytestmark = pytest.mark.filterwarnings(QUIET)

JOBS = LIVER_FILE.parents[1]


def job_with(folder, name, keys):
    text = (JOBS / name).read_text().replace('"data/', f'"{JOBS.as_posix()}/data/')
    (path := folder / name).write_text(f"{text}\n[fit]\n{keys}\n")
    return path


def test_the_liver_job_has_six_subfits_and_a_reducer_that_depends_on_them(tmp_path):
    tasks = dict(plhpc.graph(JOBS / "liver.toml", out=tmp_path).dask)
    subfits = {key for key in tasks if key.startswith("subfit")}
    [reducer] = [key for key in tasks if key.startswith("reduce")]
    assert len(subfits) == 6
    assert subfits <= get_dependencies(tasks, reducer)
    names = Counter(map(key_split, tasks))  # as the dashboard shows them
    assert (names["stage"], names["subfit"], names["reduce"]) == (1, 6, 1)
    assert read_status(tmp_path).state == "new"
    assert not list(tmp_path.glob("store.zarr/design/c*"))


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("liver.toml", ""),
        ("liver.toml", 'partitions = 2\ncombine = "pooled"'),
        ("diary.toml", "partitions = 2"),
    ],
)
def test_every_scheduler_gives_the_answer_of_run(tmp_path, client, name, keys):
    job = job_with(tmp_path, name, keys)
    expected = plhpc.run(job)
    for number, scheduler in enumerate(["synchronous", "threads", client]):
        out = tmp_path / str(number)
        result = plhpc.graph(job, out=out).compute(scheduler=scheduler)
        assert_same(record_of(result), record_of(expected))
        assert str(plhpc.load(out)) == str(result) == str(expected)
        assert read_status(out).state == "complete"
        assert (out / "report.html").exists()


def test_a_graph_that_is_computed_twice_fits_nothing_twice(tmp_path):
    graph = plhpc.graph(JOBS / "liver.toml", out=tmp_path)
    first, second = (record_of(graph.compute(scheduler="synchronous")) for _ in range(2))
    assert start_times(first) == start_times(second)


def test_workers_notice_the_new_tests_of_a_run_that_they_have_seen(tmp_path, client):
    fit(out=tmp_path, cluster=client)
    (tmp_path / "store.zarr" / "receipt" / "c.0.0").unlink()
    assert fit(out=tmp_path, cluster=client, tests=[{"term": "year"}]).spec.tests


@pytest.mark.parametrize("combine", ["average", "weighted", "pooled"])
def test_shards_and_bands_change_no_number_and_open_in_xarray(tmp_path, combine):
    plain = fit(partitions=2, combine=combine, out=tmp_path / "plain")
    with tiled(Tiling(bundle=2, band=17)):  # ten bands, which take two levels to add
        cut = fit(partitions=2, combine=combine, out=tmp_path / "cut")
        assert_same(fit(partitions=2, combine=combine), plain, 1e-12)
    assert_same(record_of(plhpc.load(cut.directory)), plain, 1e-12)
    assert cut.extremes.subjects == plain.extremes.subjects
    assert len(list(cut.directory.glob("store.zarr/scores/c*"))) == 4
    ours, theirs = (
        xarray.open_zarr(each.directory / "store.zarr", consolidated=False, chunks=None)
        for each in (cut, plain)
    )
    for name in ("scores", "solution", "J", "K", "A_value"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-12)
    assert all('"converged"' in receipt for receipt in ours.receipt.values.ravel())


def test_a_failed_subfit_is_tried_again_and_its_neighbours_in_the_shard_are_kept(tmp_path):
    separated, started = LIVER.assign(spiders=LIVER["spiders"].mask(LIVER["male"] == 1, 1)), []
    for _ in range(2):
        with tiled(Tiling(bundle=3)), pytest.raises(plhpc.FitError, match="2 of 3 subfits failed"):
            fit(data=separated, out=tmp_path)
        store = xarray.open_zarr(tmp_path / "store.zarr", consolidated=False, chunks=None)
        started.append(store.receipt.values.ravel())
    assert (started[0] == started[1]).tolist() == [True, False, False]


def test_a_parameter_that_some_partitions_leave_undefined_gets_the_literal_sandwich(tmp_path):
    site, noise = LIVER["id"] % 3, np.random.default_rng(0).normal(size=len(LIVER))
    within = noise - LIVER.assign(noise=noise).groupby("id")["noise"].transform("mean")
    data = LIVER.assign(site=site, noise=within + site * np.sin(LIVER["id"]))  # no effect at site 0
    model = plhpc.Mixed({"logbili": "gaussian", "noise": "gaussian"})
    record = fit(model, data, partition_by="site", combine="average", out=tmp_path)
    assert record.average.undefined.max() == 1
    np.testing.assert_allclose(record.covariance(), literal_covariance(tmp_path)[0], atol=1e-11)
    influence = np.vstack([record.influence(m) for m in range(3)])
    largest = record_of(plhpc.load(tmp_path)).extremes.influence
    np.testing.assert_allclose(np.abs(largest), np.abs(influence).max(axis=0))


@pytest.mark.parametrize(("budget", "reads"), [(10**9, False), (0, True)])
def test_pooled_rounds_read_their_rows_once_if_there_is_room(tmp_path, monkeypatch, budget, reads):
    monkeypatch.setattr(pooled, "HELD_BYTES", budget)
    calls, read = [], DiskStore.bundle_sample
    monkeypatch.setattr(DiskStore, "bundle_sample", lambda *a: calls.append(a) or read(*a))
    fit(partitions=2, combine="pooled", out=tmp_path)
    assert (len(calls) > 2 * 6) == reads  # once for the rounds, and once for the blocks


def test_only_very_many_short_subfits_are_fused_and_only_a_wide_reduction_is_cut():
    spec = fit().spec

    def tiling(partitions, subjects, components, seconds):
        large = replace(
            spec,
            partitions=(replace(spec.partitions[0], subjects=subjects),) * partitions,
            components=spec.components[:1] * components,
        )
        return choose_tiling(large, SimpleNamespace(cost=lambda *_: seconds))

    assert tiling(1, 3_000, 190, 0.01) == Tiling(1, None)
    assert tiling(50, 20_000, 45, 30.0) == Tiling(1, None)
    assert tiling(25, 20_000, 4_950, 0.5).bundle == 12
    assert 4_950 / tiling(1, 2_000, 4_950, 0.05).bundle == pytest.approx(250, rel=0.1)
    assert 20_000 / tiling(25, 20_000, 4_950, 0.5).band > 30


def test_dropped_scores_change_no_number_and_go_as_each_partition_is_reduced(tmp_path, monkeypatch):
    held, save = [], DiskStore.save_subfits

    def note(store, *arguments):
        save(store, *arguments)
        held.append(len(list(tmp_path.glob("store.zarr/scores/c*"))))

    monkeypatch.setattr(DiskStore, "save_subfits", note)
    keys = {"partitions": 4, "combine": "average"}
    record = fit(keep_scores=False, out=tmp_path, **keys)
    assert max(held) == 3
    assert not list(tmp_path.glob("store.zarr/scores/c*"))
    assert_same(record, fit(**keys))
    assert start_times(fit(keep_scores=False, out=tmp_path, **keys)) == start_times(record)

    (tmp_path / "store.zarr" / "covariance_term" / "c.1.0.0").unlink()
    again = fit(keep_scores=False, out=tmp_path, **keys)
    assert_same(again, record, 0)
    assert {m for (m, _), _ in start_times(again).items() - start_times(record).items()} == {1}


def test_what_needs_the_dropped_scores_says_so(tmp_path, monkeypatch):
    whole = fit()
    monkeypatch.setattr(record_module, "MOST_COVARIANCE_PARAMETERS", 15)
    fit(keep_scores=False, out=tmp_path)
    result, expected = plhpc.load(tmp_path), plhpc.Result(whole)
    assert result.wald(term="year").statistic == pytest.approx(expected.wald(term="year").statistic)
    pair = whole.spec.components[0].label
    for ask in (
        lambda: result.K,
        lambda: result.K_block(1, pair, pair),
        lambda: result.covariance,
        lambda: plhpc.compare(result, result).clic,
    ):
        with pytest.raises(plhpc.InputError, match="keep_scores = false"):
            ask()
