"""Partitions, ways of combining and kinds of covariance, each against a plain re-derivation."""

import numpy as np
import pandas as pd
import pytest

import plhpc
from plhpc.fitting.serial import fit_samples
from plhpc.store import record as record_module
from tests.fitting.cases import LIVER, QUIET, SIGNS, assert_same, fit

pytestmark = pytest.mark.filterwarnings(QUIET)

HEPATO = plhpc.Mixed({"hepato": "ordinal"}, fixed="year")
SITES = LIVER.assign(site=np.where(LIVER["id"] % 3 == 0, "north", "south"))


def parts_alone(model, **keys):
    return [fit(model, part, **keys) for _, part in SITES.groupby("site")]


@pytest.mark.parametrize(("model", "method"), [(SIGNS, "pairwise"), (HEPATO, "full")])
def test_a_partitioned_fit_is_the_weighted_mean_of_its_parts_fitted_alone(model, method):
    # With a fixed rule both sides maximise the very same function.
    keys = {"method": method, "quadrature": 7}
    whole, parts = fit(model, SITES, partition_by="site", **keys), parts_alone(model, **keys)
    shares = [1 / 3, 2 / 3]
    mean = sum(w * part.average.estimates for w, part in zip(shares, parts, strict=True))
    covariance = sum(w**2 * part.covariance() for w, part in zip(shares, parts, strict=True))
    np.testing.assert_allclose(whole.average.estimates, mean, rtol=0, atol=1e-7)
    np.testing.assert_allclose(whole.covariance(), covariance, rtol=0, atol=1e-5)


def test_weighted_is_the_inverse_variance_mean_of_the_parts():
    whole = fit(HEPATO, SITES, partition_by="site", combine="weighted", quadrature=7)
    parts = parts_alone(HEPATO, quadrature=7)
    precisions = np.array([part.std_errors**-2 for part in parts])
    mean = np.average([part.average.estimates for part in parts], axis=0, weights=precisions)
    np.testing.assert_allclose(whole.average.estimates, mean, rtol=1e-4)
    np.testing.assert_allclose(whole.std_errors, precisions.sum(axis=0) ** -0.5, rtol=1e-4)


def test_the_order_of_rows_does_not_matter():
    assert_same(fit(partitions=2), fit(data=LIVER.sample(frac=1, random_state=1), partitions=2))


@pytest.mark.parametrize("method", ["pairwise", "full"])
@pytest.mark.parametrize("partitions", [1, 5, 50])
def test_pooling_gives_the_unpartitioned_fit(partitions, method):
    outcomes = ["edema"] if method == "full" else ["edema", "hepato", "spiders"]
    model = plhpc.Mixed(dict.fromkeys(outcomes, "ordinal"), fixed="year + sex")
    whole = fit(model, method=method)
    pooled = fit(model, method=method, partitions=partitions, combine="pooled", stratify=False)
    if partitions == 50:
        samples = [pooled.blocks.sample(m) for m in range(partitions)]
        assert any(2 not in sample.responses["edema"] for sample in samples)
        assert any(np.ptp(sample.matrices["year + sex"][:, 1]) == 0 for sample in samples)
    errors = whole.std_errors
    assert np.abs((pooled.average.estimates - whole.average.estimates) / errors).max() < 1e-3
    assert (
        np.abs((pooled.covariance() - whole.covariance()) / np.outer(errors, errors)).max() < 1e-3
    )


def test_a_failure_of_averaging_names_the_subfit_and_offers_pooling(tmp_path):
    north = SITES["site"] == "north"
    separated = SITES.assign(hepato=SITES["hepato"].mask(north & (SITES["male"] == 1), 1))
    with pytest.raises(plhpc.FitError) as raised:
        fit(data=separated, partition_by="site", out=tmp_path)
    for words in ["2 of 6 subfits", "site = north", "edema", "hepato:male", 'combine = "pooled"']:
        assert words in str(raised.value)
    statuses = pd.read_csv(tmp_path / "subfits.csv")["status"]
    assert sorted(statuses) == ["converged"] * 4 + ["failed"] * 2
    assert len(list((tmp_path / "store.zarr" / "scores").glob("c.*"))) == 4
    with pytest.raises(plhpc.FitError, match="has not finished"):
        plhpc.load(tmp_path)
    assert np.isfinite(fit(data=separated, partition_by="site", combine="pooled").std_errors).all()


def test_model_based_errors_are_refused_without_a_true_likelihood():
    with pytest.raises(plhpc.InputError, match="true likelihood"):
        fit(HEPATO, covariance="model")
    full = fit(HEPATO, method="full")
    assert full.spec.options.covariance == "model"
    np.testing.assert_allclose(full.covariance(), np.linalg.inv(full.J().toarray()), rtol=1e-9)


def test_the_jackknife_is_that_of_fits_with_each_subject_left_out(tmp_path):
    few = LIVER[LIVER["id"] <= 25]
    model = plhpc.Mixed({"logbili": "gaussian"}, fixed="year")
    whole = fit(model, few, covariance="jackknife", small_sample=False, out=tmp_path)
    without = np.array([fit(model, few[few["id"] != i]).average.estimates for i in range(1, 26)])
    expected = 24 * np.cov(without.T, bias=True)
    np.testing.assert_allclose(whole.covariance(), expected, rtol=1e-5, atol=1e-9)
    corrected = 25 * whole.average.estimates - 24 * without.mean(axis=0)
    for table in (plhpc.load(tmp_path).estimates, pd.read_csv(tmp_path / "estimates.csv")):
        np.testing.assert_allclose(table.corrected, corrected, atol=1e-6)
    assert_same(plhpc.result.record_of(plhpc.load(tmp_path)), whole, 0)


def test_the_bootstrap_agrees_with_the_sandwich():
    model = plhpc.Mixed({"logbili": "gaussian"}, fixed="year")
    bootstrap = fit(model, covariance="bootstrap", resamples=300)
    np.testing.assert_allclose(bootstrap.std_errors, fit(model).std_errors, rtol=0.15)


@pytest.mark.parametrize("covariance", ["jackknife", "bootstrap"])
def test_too_few_resamples_are_said_aloud(covariance):
    model = plhpc.Mixed({"logbili": "gaussian"}, fixed="year")
    with pytest.warns(plhpc.PlhpcWarning, match="only 9 resamples.*about 25%"):
        fit(model, covariance=covariance, resamples=9)
    assert not fit(model, LIVER[LIVER["id"] <= 9], covariance="jackknife").spec.notes


def test_failed_resamples_are_said_aloud():
    few = LIVER[LIVER["id"] <= 20]
    only_one = few.assign(hepato=few["hepato"].mask(few.index == 3, 2))
    with pytest.warns(plhpc.PlhpcWarning, match="1 of 20 resamples failed"):
        assert len(fit(HEPATO, only_one, covariance="jackknife").resampling.failures) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"combine": "pooled"},
        {"combine": "weighted"},
        {"method": "full"},
        {"combine": "pooled", "covariance": "bootstrap", "resamples": 3},
    ],
)
def test_the_plain_call_gives_the_answer_of_the_graph(keys):
    record = fit(HEPATO if keys else SIGNS, partitions=2, **keys)
    samples = [record.blocks.sample(m) for m in range(2)]
    plain = fit_samples(record.spec.bind(), samples, record.spec.options, [2, 0])
    np.testing.assert_allclose(
        plain.covariance.between([2, 0]), record.covariance([2, 0]), rtol=0, atol=1e-9
    )
    np.testing.assert_allclose(plain.estimates, record.average.estimates, rtol=0, atol=1e-9)
    np.testing.assert_allclose(plain.covariance.std_errors, record.std_errors, rtol=0, atol=1e-9)


def test_beyond_their_limits_the_matrices_are_computed_on_request(tmp_path, monkeypatch):
    small = fit(partitions=2)
    expected_k = small.K()
    monkeypatch.setattr(record_module, "MOST_COVARIANCE_PARAMETERS", 5)
    monkeypatch.setattr(record_module, "MOST_K_ENTRIES", 100)
    fit(partitions=2, out=tmp_path)
    large = plhpc.result.record_of(plhpc.load(tmp_path))
    assert not len(large.formed.joint)
    assert not {"K", "covariance", "covariance.csv"} & {path.name for path in tmp_path.rglob("*")}
    assert_same(large, small)
    some = [7, 2, 7]
    np.testing.assert_allclose(large.covariance(some), small.covariance()[np.ix_(some, some)])
    with pytest.raises(plhpc.InputError, match="K_block"):
        large.K()
    rows, columns = ((small.coordinates()[:, :2] == (1, c)).all(axis=1) for c in (0, 2))
    np.testing.assert_allclose(large.K_block(1, 0, 2), expected_k[np.ix_(rows, columns)], atol=1e-9)
