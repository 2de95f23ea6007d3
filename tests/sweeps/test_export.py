import io
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import tomli_w
from click.testing import CliRunner

import plhpc
from plhpc.cli import main
from tests.sweeps.studies import quietly, trial

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

SITES = {"distribution": "categorical", "levels": ["north", "east", "west"]}
AWKWARD = {
    "replicates": 2,
    "population": {
        "subjects": 150,
        "occasions": 3,
        "irregular": True,
        "missing": 0.3,
        "dropout": {"rate": 0.3, "effects": {"pain": 0.3}},
        "covariates": {"site": SITES},
    },
    "model": {
        "fixed": "time",
        "outcomes": {
            "pain": {"family": "ordinal", "levels": ["-", "+", "++"]},
            "lab": {"family": "gaussian", "fixed": "site"},
        },
    },
    "truth": {
        **{"pain:-|+": -1, "pain:+|++": 1, "pain:time": 0.3, "sd(pain)": 1.5, "lab:Intercept": 5},
        **{"lab:site[T.north]": 1, "lab:site[T.west]": -1, "sigma(lab)": 1, "sd(lab)": 2},
        "cor(pain,lab)": 0.4,
    },
    "grid": {"fit.partitions": [1, 2]},
}
RARE = {
    "replicates": 12,
    "population": {"subjects": 60, "occasions": 2},
    "model": {"fixed": "time", "outcomes": {"y": {"family": "ordinal", "levels": [1, 2, 3]}}},
    "truth": {"y:1|2": 0, "y:2|3": 4.5, "y:time": 0, "sd(y)": 1.5},
    "fit": {"partitions": 2, "stratify": False},
}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def save(study, tmp_path):
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_an_exported_replicate_fits_as_it_did_in_the_sweep(suffix):
    swept = quietly(AWKWARD, out="run").estimates.query("scenario == 2 and replicate == 2")
    command(f"simulate run --scenario 2 --replicate 2 --out one.{suffix} --job one.toml")
    alone = plhpc.run("one.toml").estimates
    assert swept.estimate.notna().all()
    for column in ("estimate", "std_error", "ci_low"):
        np.testing.assert_allclose(alone[column], swept[column], rtol=1e-7)


def test_failures_are_counted_with_their_cause_and_fail_again_alone(tmp_path):
    save(RARE, tmp_path)
    assert "fits failed" in command("sweep study.toml").stderr
    failures, rows = (pd.read_csv(f"runs/study/{name}.csv") for name in ("failures", "performance"))
    assert 0 < len(failures) < 12
    assert set(zip(rows.converged, rows.failed, strict=True)) == {
        (12 - len(failures), len(failures))
    }
    number, cause = failures.replicate[0], failures.cause[0]
    command(f"simulate study.toml --replicate {number} --out one.csv --job one.toml")
    with pytest.raises(plhpc.PlhpcError) as error:
        plhpc.run("one.toml")
    assert cause in str(error.value)


def test_a_level_that_was_not_drawn_is_named_as_the_cause():
    rare = {"covariates": {"site": SITES | {"p": [0.5, 0.499999, 0.000001]}}}
    result = quietly(AWKWARD | {"population": AWKWARD["population"] | rare})
    assert result.failures.cause.str.endswith("""level 'west' of "site" was never drawn.""").all()
    assert len(result.failures) == 4


def test_a_sweep_taken_for_a_fit_is_sent_the_right_way(tmp_path):
    save(trial(), tmp_path)
    assert "plhpc sweep" in command("fit study.toml", status=2).stderr
    quietly(trial(replicates=1), out="run")
    with pytest.raises(plhpc.InputError, match="load_sweep"):
        plhpc.load("run")


def test_a_sweep_in_which_every_fit_fails_says_so(tmp_path):
    save(RARE | {"truth": RARE["truth"] | {"y:2|3": 40}}, tmp_path)
    assert "Every fit failed" in command("sweep study.toml --replicates 2", status=3).stderr
    assert "never occurs" in (tmp_path / "runs/study/report.html").read_text()


def test_a_dry_run_writes_nothing(tmp_path):
    save(AWKWARD, tmp_path)
    assert "fit.partitions = 2" in command("sweep study.toml --dry-run").stdout
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_simulate_prints_the_data_and_overwrites_nothing(tmp_path):
    save(trial(), tmp_path)
    printed = io.StringIO(command("simulate study.toml").stdout)
    frame = pd.read_csv(printed, dtype=object).map(float)
    assert (frame == plhpc.simulate(trial())).all(axis=None)
    (tmp_path / "mine.csv").write_text("mine")
    assert "exists already" in command("simulate study.toml --out mine.csv", status=2).stderr
    assert (tmp_path / "mine.csv").read_text() == "mine"
    assert "no scenario 2" in command("simulate study.toml --scenario 2", status=2).stderr


def test_a_fitted_run_gives_new_outcomes_like_its_own():
    study = AWKWARD | {"population": AWKWARD["population"] | {"subjects": 3000}}
    frame = plhpc.simulate(study)
    frame.loc[::7, "site"] = None
    model = plhpc.Mixed(**AWKWARD["model"])
    first = plhpc.fit(model, frame, subject="id", time="time", out="run").estimates
    with pytest.raises(plhpc.InputError, match="--data"):
        plhpc.simulate("run")
    new = plhpc.simulate("run", data=frame)
    both = frame.merge(new.astype({"id": int}), on=["id", "time"], suffixes=("", "_new"))
    assert (both.pain.isna() == both.pain_new.isna()).all()
    assert ((both.lab.isna() | both.site.isna()) == both.lab_new.isna()).all()
    assert not (both.lab == both.lab_new).any()
    again = plhpc.fit(model, new, subject="id").estimates
    assert ((again.estimate - first.estimate).abs() < 4 * first.std_error).all()


def test_a_users_text_stays_text(tmp_path):
    hostile = "=1+<script>alert(1)</script>"
    grid = {"truth.y:arm": [0, 1], "way": {hostile: {}, "split": {"fit.partitions": 2}}}
    quietly(trial(grid=grid), out="run")
    tags, texts, parser = set(), set(), HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.add
    parser.feed((tmp_path / "run/report.html").read_text())
    assert "script" not in tags
    assert {hostile, "Coverage", "Bias", "Zip plots", "Power", "Efficiency"} <= texts
    assert pd.read_csv("run/performance.csv").way[0] == f"'{hostile}"


def test_report_rebuilds_a_sweeps_files(tmp_path):
    quietly(trial(), out="run")
    path = tmp_path / "run/performance.csv"
    before = path.read_bytes()
    path.unlink()
    command("report run")
    assert path.read_bytes() == before


def test_the_report_warns_of_coverage_that_luck_does_not_explain(tmp_path):
    quietly(trial(replicates=20, targets={"y:time": 5}), out="run")
    assert "is 0.0%, for y:time in scenario 1" in (tmp_path / "run/report.html").read_text()
    quietly(trial(replicates=20), out="run")
    assert "outside Monte Carlo error" not in (tmp_path / "run/report.html").read_text()


def test_a_run_exports_what_it_fitted_however_its_keys_were_written(tmp_path):
    study = {
        "replicates": 1,
        "population": {"occasions": 3},
        "model": {"outcomes": {"a": {"family": "gaussian"}, "b": "gaussian"}},
        "truth": {"a:Intercept": 0, "sd(a)": 1, "sigma(a)": 1, "sd(b)": 1, "sigma(b)": 1}
        | {"cor(a,b)": 0.3},
        "grid": {"population": {"subjects": [40, 50]}, "truth.b:Intercept": [0, 1]},
    }
    run = plhpc.sweep(study, out=tmp_path / "run").directory
    exported = plhpc.simulate(run, scenario=2)
    assert exported["id"].nunique() == 40
    pd.testing.assert_frame_equal(exported, plhpc.simulate(study, scenario=2))
