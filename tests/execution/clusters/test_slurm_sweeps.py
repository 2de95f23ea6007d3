"""A sweep through the real Slurm, from the command line."""

import re

import pytest
import tomli_w

from tests.execution.clusters.test_slurm_runs import plhpc_says
from tests.sweeps.studies import quietly, trial

pytestmark = pytest.mark.slurm


def test_a_sweep_submitted_to_slurm_and_extended_on_pbs_gives_the_laptops_answer(
    write_config, tmp_path, queue, until
):
    study, file, run = trial(grid={"fit.partitions": [1, 2]}), tmp_path / "t.toml", tmp_path / "run"
    file.write_text(tomli_w.dumps(study))
    plhpc_says("submit", file, "--cluster", write_config(), "--out", run)
    until(lambda: not queue())
    assert re.search(r"State\W+complete", report := plhpc_says("status", run)), report

    config = write_config(scheduler="pbs", queue="main")
    extension = plhpc_says("sweep", file, "--cluster", config, "--out", run, "--replicates", "9")
    assert "12 of 18 fits are finished" in extension
    quietly(study, out=tmp_path / "laptop", replicates=9)
    csv = "performance.csv"
    assert (run / csv).read_bytes() == (tmp_path / "laptop" / csv).read_bytes()
