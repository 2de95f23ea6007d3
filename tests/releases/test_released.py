"""Programs and stored runs of earlier releases, against the answers that those releases gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import plhpc
from tests.releases import program_0_1

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

HERE = Path(__file__).parent
KINDS = ["averaged", "pooled", "full", "jackknife", "segments", "poisson-pairs", "maop", "bahadur"]


@pytest.fixture(scope="module", params=sorted(path.stem for path in HERE.glob("format_?.zip")))
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    shutil.unpack_archive(HERE / f"{request.param}.zip", folder)
    return folder


def answers_in(folder):
    return json.loads((folder / "answers.json").read_text())


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_fit_gives_the_answers_of_the_release_that_made_it(stored, kind):
    then, now = answers_in(stored)[kind], program_0_1.read(plhpc.load(stored / kind))
    assert now.pop("parameter") == then.pop("parameter")
    for key, expected in then.items():
        # Random effects are integrated afresh. All else is read, or follows from what is read.
        tolerance = 1e-4 if key == "random_effects" else 1e-9
        np.testing.assert_allclose(now[key], expected, rtol=1e-7, atol=tolerance, err_msg=key)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_fit_gives_type_iii_tests_and_means(stored, kind):
    result = plhpc.load(stored / kind)
    last = result.anova().frame.iloc[-1]
    assert last.statistic == pytest.approx(
        result.wald(term=last.term, outcomes=last.outcome).statistic
    )
    means = result.means().frame
    assert ((means.ci_low < means.estimate) & (means.estimate < means.ci_high)).all()


def test_a_stored_fit_has_joint_effects_and_residuals(stored):
    result = plhpc.load(stored / "averaged")
    joint, alone = result.random_effects(joint=True), result.random_effects()
    assert np.corrcoef(joint.iloc[:, 0], alone.iloc[:, 0])[0, 1] > 0.8
    assert result.residuals().quantile_residual.std() == pytest.approx(1, abs=0.15)
    new = {"id": joint.index[0], "year": 1, "male": 0}
    assert result.predict(new, history=True).std_error.gt(0).all()
    if stored.name.startswith("format_1"):
        with pytest.raises(plhpc.InputError, match="Fit it again"):
            result.predict(new, history=new)


def test_a_stored_sweep_gives_the_answers_of_the_release_that_made_it(stored):
    now = plhpc.load_sweep(stored / "sweep").estimates
    for key, expected in answers_in(stored)["sweep"].items():
        np.testing.assert_array_equal(now[key], expected)


def test_a_program_written_for_0_1_gives_the_same_fits(tmp_path):
    shutil.unpack_archive(HERE / "format_1.zip", tmp_path / "then")
    program_0_1.main(tmp_path)
    then, now = answers_in(tmp_path / "then"), answers_in(tmp_path / "runs")
    for kind, expected in then.items():
        errors = np.array(expected["std_error"])
        assert now[kind].get("parameter") == expected.get("parameter")
        gaps = np.subtract(now[kind]["estimate"], expected["estimate"]) / errors
        assert np.nanmax(np.abs(gaps)) < 0.01, kind
        np.testing.assert_allclose(now[kind]["std_error"], errors, rtol=0.01, err_msg=kind)
