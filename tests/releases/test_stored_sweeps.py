"""A sweep stored by the first release."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plhpc


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format_1_sweep.zip"), tmp_path / "run")
    return tmp_path / "run"


def test_a_sweep_stored_in_format_1_still_opens(stored):
    written = pd.read_csv(stored / "performance.csv")
    found = plhpc.load_sweep(stored).performance
    assert len(written) == 8
    pd.testing.assert_frame_equal(found[written.columns], written, check_dtype=False)


def test_its_seeds_still_draw_the_same_data(stored):
    then, now = plhpc.load_sweep(stored).estimates, plhpc.sweep(stored / "sweep.toml").estimates
    assert_allclose(now.estimate, then.estimate, atol=1e-6)
