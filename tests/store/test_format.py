"""The store as other programs see it, and as this one reads it back."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from scipy.linalg import block_diag

import plhpc
from plhpc.result import record_of
from tests.fitting.cases import LIVER, QUIET, assert_same, fit

pytestmark = pytest.mark.filterwarnings(QUIET)

STORED_RUN = Path(__file__).parents[1] / "releases" / "format_1_fit.zip"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fit(partitions=2, out=tmp_path_factory.mktemp("run"))


def literal_covariance(directory):
    """A'J⁻¹KJ⁻ᵀA by the recipe in docs/reference/store.md, with no help from plhpc."""
    store = xarray.open_zarr(directory / "store.zarr", consolidated=False, chunks=None)
    sizes = np.bincount(store.stacked_component)
    J = block_diag(*(part[c, :k, :k] for part in store.J.values for c, k in enumerate(sizes)))
    K = block_diag(*store.K.values)
    A = np.zeros((len(J), store.sizes["parameter"]))
    A[store.A_row, store.A_column] = store.A_value
    bread = np.linalg.solve(J.T, A)
    return bread.T @ K @ bread, J, K, A


@pytest.mark.parametrize("combine", ["average", "weighted", "pooled"])
def test_the_covariance_is_the_literal_sandwich_of_the_stored_matrices(tmp_path, combine):
    record = fit(partitions=2, combine=combine, out=tmp_path)
    covariance, J, K, A = literal_covariance(tmp_path)
    np.testing.assert_allclose(record.covariance(), covariance, rtol=0, atol=1e-11)
    np.testing.assert_array_equal(record.J().toarray(), J)
    np.testing.assert_array_equal(record.A().toarray(), A)
    np.testing.assert_allclose(record.K(), K, rtol=0, atol=1e-9)


def test_the_store_opens_in_xarray_with_names(run):
    store = xarray.open_zarr(run.directory / "store.zarr", consolidated=False, chunks=None).load()
    assert store.attrs == {"format": "plhpc-run", "version": 2}
    assert store.scores.dims == ("partition", "component", "subject", "coordinate")
    block, label = run.blocks.block(1, 2), run.spec.components[2].label
    n, k = block.scores.shape
    subfit = store.sel(partition="2", component=label)
    np.testing.assert_array_equal(subfit.scores[:n, :k], block.scores)
    np.testing.assert_array_equal(subfit.solution.sel(field="estimate")[:k], block.estimate[:k])
    assert json.loads(subfit.receipt.item())["status"] == "converged"
    position = [parameter.name for parameter in run.spec.parameters].index("edema:year")
    assert store.estimate.sel(parameter="edema:year") == run.average.estimates[position]
    assert set(store.subject_id.values.ravel()) - {""} == set(LIVER["id"].astype(str))


def test_a_subfit_takes_three_files(run):
    store = zarr.open_group(run.directory / "store.zarr", mode="r")
    by_subfit = [a for _, a in store.arrays() if a.chunks[:2] == (1, 1) and a.shape[:2] == (2, 3)]
    assert sum(array.nchunks_initialized for array in by_subfit) == 3 * len(run.receipts)


def test_a_run_reads_the_same_from_memory_and_from_a_moved_directory(run, tmp_path):
    loaded = record_of(plhpc.load(shutil.copytree(run.directory, tmp_path / "moved")))
    memory = fit(partitions=2)
    assert_same(loaded, memory)
    assert loaded.receipts == run.receipts
    assert repr(loaded.spec) == repr(run.spec)
    np.testing.assert_allclose(loaded.influence(1), memory.influence(1), rtol=0, atol=1e-9)
    assert repr(loaded.blocks.sample(1).subject) == repr(memory.blocks.sample(1).subject)

    influence = np.vstack([memory.influence(m) for m in range(2)])
    subjects = np.concatenate([memory.blocks.subjects(m) for m in range(2)])
    assert list(loaded.extremes.subjects) == subjects[np.abs(influence).argmax(axis=0)].tolist()


def test_the_names_of_users_are_never_paths(run, tmp_path):
    names = {"edema": "../a", "hepato": "B/c", "spiders": "zarr.json"}
    data = LIVER.rename(columns=names).assign(site=np.where(LIVER["id"] % 2, "..", "/x"))
    model = plhpc.Mixed(dict.fromkeys(names.values(), "ordinal"), fixed="year + male")
    fit(model, data, partition_by="site", out=tmp_path / "run")

    def listing(directory):
        return {path.relative_to(directory) for path in directory.rglob("*")}

    assert listing(tmp_path / "run") == listing(run.directory)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_run_in_a_later_format_is_refused(run, tmp_path):
    manifest = json.loads((run.directory / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(manifest | {"version": 3}))
    with pytest.raises(plhpc.InputError, match=r"format 3.*Upgrade"):
        plhpc.load(tmp_path)


def test_a_run_stored_in_format_1_still_opens(tmp_path):
    directory = tmp_path
    shutil.unpack_archive(STORED_RUN, directory)
    result = plhpc.load(directory)
    written = pd.read_csv(directory / "estimates.csv")
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(result.estimates[columns], written[columns], rtol=1e-12)
    record = record_of(result)
    assert [p.name for p in record.spec.bind().parameters] == list(written["parameter"])
    influence = np.vstack([record.influence(m) for m in range(2)])
    np.testing.assert_allclose(
        influence.T @ influence, literal_covariance(directory)[0], atol=1e-11
    )
