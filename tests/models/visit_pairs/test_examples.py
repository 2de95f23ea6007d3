"""Each model's example job, from its sweep to its report."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plhpc

JOBS = Path(plhpc.__file__).parents[1] / "jobs"
EXAMPLES = {"counts": "poisson_lags", "diary": "maop_windows", "dropout": "dropout"}


def read(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(("name", "sweep"), EXAMPLES.items())
def test_an_example_recovers_its_truth_and_is_stored_resumed_and_imitated(name, sweep, tmp_path):
    job, truth = JOBS / f"{name}.toml", read(JOBS / "sweeps" / f"{sweep}.toml")["truth"]
    first = plhpc.run(job, out=tmp_path)
    found = first.estimates.set_index("parameter").loc[list(truth)]
    assert np.abs((found.estimate - list(truth.values())) / found.std_error).max() < 3
    assert first.warnings == ()
    for again in (plhpc.load(tmp_path), plhpc.run(job, out=tmp_path)):
        pd.testing.assert_frame_equal(again.subfits, first.subfits)
        assert str(again) == str(first)
    assert "Observed and fitted" in (tmp_path / "report.html").read_text(encoding="utf-8")

    outcome = read(job)["model"]["outcome"]
    given, drawn = pd.read_csv(JOBS / read(job)["data"])[outcome], plhpc.simulate(tmp_path)[outcome]
    assert drawn.astype(float).mean() == pytest.approx(given.mean(), rel=0.2)
    assert not np.array_equal(drawn.astype(float), given, equal_nan=True)


@pytest.mark.parametrize("sweep", [*EXAMPLES.values(), "poisson_independent", "poisson_associated"])
def test_a_sweep_runs_with_no_failure(sweep):
    study = read(JOBS / "sweeps" / f"{sweep}.toml")
    if "population.subjects" in study.get("grid", {}):
        study["grid"]["population.subjects"] = [100]
    result = plhpc.sweep(study, replicates=1)
    assert result.failures.empty
    assert np.isfinite(result.estimates.estimate).all()
