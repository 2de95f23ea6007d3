"""The cluster commands where no scheduler is installed."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from plhpc.cli import main

LIVER = Path(__file__).parents[3] / "jobs" / "liver.toml"


@pytest.fixture
def plhpc(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.chdir(tmp_path)
    assert shutil.which("sbatch") is None
    return lambda *arguments: CliRunner().invoke(main, [str(each) for each in arguments])


@pytest.mark.parametrize(("command", "jobs"), [("fit", 1), ("submit", 2)])
def test_a_dry_run_prints_the_scripts_and_writes_nothing(plhpc, write_config, command, jobs):
    config = write_config(queue="main")
    done = plhpc(command, LIVER, "--cluster", config, "--dry-run")
    assert done.exit_code == 0
    assert done.stdout.count("#SBATCH -p main\n") == jobs
    assert list(config.parent.iterdir()) == [config]


def test_the_plan_marks_a_scheduler_that_is_untested(plhpc, write_config):
    done = plhpc("fit", LIVER, "--cluster", write_config(scheduler="sge"), "--dry-run")
    assert "1 job of 1 worker on sge (untested with plhpc)" in done.stdout


@pytest.mark.parametrize(("seconds", "warned"), [(200, False), (2000, True)])
def test_the_plan_warns_of_a_task_that_would_outlast_its_worker(
    plhpc, write_config, monkeypatch, seconds, warned
):
    monkeypatch.setattr("plhpc.models.mixed.model.MixedModel.cost", lambda *_: seconds)
    done = plhpc("submit", LIVER, "--cluster", write_config(walltime="00:30:00"), "--dry-run")
    assert done.exit_code == 0
    assert ("workers stop after 24 min" in " ".join(done.stderr.split())) == warned


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "sbatch is not on"),
        ({"memory": "250MB"}, "memory"),
        ({"scheduler": "sge"}, "nohup"),
        ({"driver": {"memory": "100MB"}}, "at least 500MB"),
    ],
)
def test_submit_refuses_before_it_writes(plhpc, write_config, keys, message):
    config = write_config(**keys)
    done = plhpc("submit", LIVER, "--cluster", config)
    assert done.exit_code == 2
    assert message in done.stderr
    assert list(config.parent.iterdir()) == [config]


@pytest.mark.parametrize("command", ["status", "cancel"])
def test_a_folder_that_is_no_run_is_refused(plhpc, tmp_path, command):
    done = plhpc(command, tmp_path)
    assert done.exit_code == 2
    assert "not a plhpc run" in done.stderr


def test_a_failed_fit_exits_with_3_and_its_status_gives_the_cause(plhpc, tmp_path):
    liver = pd.read_csv(LIVER.parent / "data" / "pbcseq.csv")
    liver.assign(hepato=liver["hepato"].mask(liver["male"] == 1, 1)).to_csv("separated.csv")
    (tmp_path / "job.toml").write_text(LIVER.read_text().replace("data/pbcseq", "separated"))
    assert plhpc("fit", "job.toml").exit_code == 3
    report = plhpc("status", "runs/job").stdout
    assert re.search(r"State: +failed\n.*\nTasks: +3 of 6 done, 3 failed", report)
    assert "\n  partition 1, edema + hepato: the data do not determine hepato:male" in report


@pytest.mark.parametrize("command", ["status", "cancel"])
def test_a_job_file_is_no_run_directory(plhpc, command):
    done = plhpc(command, LIVER)
    assert done.exit_code == 2
    assert "is not a plhpc run directory" in done.stderr
