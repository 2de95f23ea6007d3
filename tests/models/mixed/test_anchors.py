"""Outcomes that every subfit keeps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less

import plhpc
from plhpc import Mixed
from tests.models.mixed.studies import outcomes, study

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def test_an_anchored_fit_averages_the_full_fits_of_each_pair_with_the_anchor():
    families = ("binary", "gaussian/", "gaussian", "poisson")
    frame = study([family.rstrip("/") for family in families], 200, 5, slope=0.7, missing=0.1)
    model = outcomes(*families)
    result = plhpc.fit(Mixed(model, fixed="t"), frame, subject="id", anchor="y1")
    assert "anchored on y1" in str(result)

    fits = []
    for dropped in ("y0", "y2", "y3"):
        kept = Mixed({name: model[name] for name in model if name != dropped}, fixed="t")
        full = plhpc.fit(kept, frame, subject="id", method="full")
        fits.append(full.estimates.set_index("parameter").estimate)
    for name, found in result.estimates.set_index("parameter").estimate.items():
        assert found == pytest.approx(np.mean([f[name] for f in fits if name in f]), abs=1e-4)


@pytest.fixture(scope="module")
def anchored():
    frame = study(["gaussian"] * 3 + ["binary"], 300, 4, missing=0.1)

    def fit(fixed="t", **keys):
        model = Mixed(outcomes(*["gaussian"] * 3, "binary"), fixed=fixed)
        return plhpc.fit(model, frame, subject="id", **{"anchor": ["y1"], **keys})

    return fit


def test_pooled_partitions_give_the_unpartitioned_fit(anchored):
    whole, pooled = anchored().estimates, anchored(partitions=3, combine="pooled").estimates
    assert_array_less((pooled.estimate - whole.estimate).abs() / whole.std_error, 1e-3)
    assert_allclose(pooled.std_error, whole.std_error, rtol=1e-3)


def test_the_jackknife_agrees_with_the_sandwich(anchored):
    resampled = anchored(covariance="jackknife", resamples=12).estimates
    ratios = resampled.std_error / anchored().estimates.std_error
    assert ratios.mean() == pytest.approx(1, abs=0.1)


def test_fused_tasks_give_the_same_fit(anchored, monkeypatch, tmp_path):
    apart = anchored(partitions=2).estimates
    monkeypatch.setattr("plhpc.fitting.tiling.MOST_SINGLE_SUBFITS", 1)
    monkeypatch.setattr("plhpc.fitting.tiling.FEWEST_BUNDLES", 1)
    anchored(partitions=2, out=tmp_path / "run")
    stored = plhpc.load(tmp_path / "run")
    assert "anchored on y1" in str(stored)
    assert_allclose(stored.estimates.std_error, apart.std_error, rtol=1e-9)


def test_clic_ranks_only_fits_with_the_same_anchors(anchored):
    ranked = plhpc.compare(small=anchored(), true=anchored("t + x")).clic
    assert ranked.frame.weight.tolist() == pytest.approx([0, 1], abs=1e-3)
    with pytest.raises(plhpc.InputError, match="pairs that they sum over"):
        _ = plhpc.compare(anchored(), anchored(anchor="y2")).clic


@pytest.mark.parametrize(
    ("families", "keys", "message"),
    [
        (
            ["gaussian"] * 3,
            {"anchor": ["y11"]},
            'anchor "y11" is not an outcome. Did you mean "y1"',
        ),
        (["gaussian"] * 3, {"anchor": ["y1", "y1"]}, "twice"),
        (["gaussian"] * 3, {"anchor": ["y1"], "method": "full"}, "already keeps every outcome"),
        (["binary/"] * 3, {"anchor": ["y1"]}, 'at least 6 .* Take "y1" out .* random = "1"'),
        (
            ["binary"] * 5,
            {"anchor": ["y0", "y1", "y2"]},
            "at least 5 .* a Gaussian outcome instead",
        ),
    ],
)
def test_anchors_that_cannot_be_honoured_are_refused(families, keys, message):
    frame = study([family.rstrip("/") for family in families], 30, 4)
    with pytest.raises(plhpc.InputError, match=message):
        plhpc.fit(Mixed(outcomes(*families)), frame, subject="id", **keys)
