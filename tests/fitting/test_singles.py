"""Each outcome is fitted alone once a partition, in a task that its pairs share."""

import pytest
from dask.core import get_dependencies
from dask.utils import key_split

import plhpc
from plhpc.fitting import singles
from plhpc.models.mixed.singles import SingleFit
from plhpc.store.spec import Tiling
from tests.fitting.cases import LIVER_FILE, QUIET, assert_same, fit, tiled

pytestmark = pytest.mark.filterwarnings(QUIET)


@pytest.fixture
def climbs(monkeypatch):
    made, climb = [], SingleFit.climb
    monkeypatch.setattr(SingleFit, "climb", lambda self: made.append(1) or climb(self))
    return made


def test_each_pair_waits_for_its_two_outcomes(tmp_path):
    tasks = dict(plhpc.graph(LIVER_FILE.parents[1] / "liver.toml", out=tmp_path).dask)
    alone = {key for key in tasks if key_split(key) == "single"}
    needs = {frozenset(get_dependencies(tasks, k) & alone) for k in tasks if k.startswith("subfit")}
    assert len(alone) == 4
    assert sorted(map(len, needs)) == [2] * 6


@pytest.mark.parametrize("bundle", [1, 2, 3])
@pytest.mark.parametrize("combine", ["average", "pooled"])
def test_an_outcome_is_fitted_once_a_partition_however_tasks_are_fused(climbs, bundle, combine):
    with tiled(Tiling(bundle)):
        fit(partitions=2, combine=combine)
    assert len(climbs) == 2 * 3


def test_a_resample_shares_them_too(climbs):
    fit(covariance="jackknife", resamples=20)
    assert len(climbs) == (1 + 20) * 3


def test_a_resumed_run_fits_only_what_it_lacks_and_gets_the_same_numbers(tmp_path, climbs):
    first = fit(out=tmp_path)
    fit(out=tmp_path)
    assert len(climbs) == 3
    (tmp_path / "store.zarr" / "receipt" / "c.0.1").unlink()
    assert_same(fit(out=tmp_path), first, 0)
    assert len(climbs) == 3 + 2


def test_subfits_that_are_handed_nothing_give_the_same_numbers(monkeypatch, climbs):
    shared = fit()
    monkeypatch.setattr(singles, "single", lambda *_: {})
    assert_same(fit(), shared, 0)
    assert len(climbs) == 3 + 6


@pytest.mark.parametrize(("bundle", "most", "passes"), [(1, 0, 3), (2, 10**6, 3), (2, 0, 5)])
def test_posteriors_travel_unless_they_would_swell_the_gathered_fits(
    monkeypatch, bundle, most, passes
):
    expected, made, finish = fit(), [], SingleFit.finish
    monkeypatch.setattr(SingleFit, "finish", lambda *given: made.append(1) or finish(*given))
    monkeypatch.setattr(singles, "_MOST_GATHERED", most)
    with tiled(Tiling(bundle)):
        assert_same(fit(), expected, 0)
    assert len(made) == passes
