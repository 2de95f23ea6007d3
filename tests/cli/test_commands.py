import io
import os
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import plhpc
from plhpc.cli import main, progress
from plhpc.execution.progress import Progress
from tests.result.fits import JOBS, visits

JOB = """
data = "visits.csv"
subject = "id"
[model]
fixed = "{fixed}"
outcomes = {{ "œdème β" = "ordinal", hepato = "ordinal" }}
[[tests]]
name = "[bold]No trend"
term = "{term}"
"""


def plhpc_command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def write_job(folder, fixed="year", term="year"):
    frame = visits().assign(sign=lambda frame: frame.hepato).rename(columns={"edema": "œdème β"})
    frame.to_csv(folder / "visits.csv", index=False)
    (folder / "job.toml").write_text(JOB.format(fixed=fixed, term=term), encoding="utf-8")
    return folder / "job.toml"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two run directories, with what fitting each of them printed."""
    folder = tmp_path_factory.mktemp("runs")
    return {
        folder / name: plhpc_command("fit", write_job(folder, fixed), "--out", folder / name)
        for name, fixed in (("small", "year"), ("large", "year + male"))
    }


def test_the_liver_job_prints_results_and_notes_on_separate_streams(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = plhpc_command("fit", JOBS / "liver.toml")
    assert done.exit_code == 0
    assert ["edema:year", "0.445", "0.055"] in [row.split()[:3] for row in done.stdout.split("\n")]
    assert done.stderr.count("61 of 1,945 rows dropped") == 1
    assert "dropped" not in done.stdout
    assert (tmp_path / "runs" / "liver" / "report.html").exists()


def test_the_jobs_tests_are_printed_and_saved(runs):
    directory, done = next(iter(runs.items()))
    assert "[bold]No trend" in done.stdout
    expected = plhpc.load(directory).wald(term="year").statistic
    assert pd.read_csv(directory / "tests.csv").statistic[0] == pytest.approx(expected)


def test_a_dry_run_prints_the_plan_and_writes_nothing(tmp_path):
    done = plhpc_command("fit", JOBS / "liver.toml", "--out", tmp_path / "run", "--dry-run")
    assert (done.exit_code, list(tmp_path.iterdir())) == (0, [])
    assert "1 partition x 6 components" in done.stdout


@pytest.mark.parametrize(
    ("keys", "status", "message"),
    [
        ({"fixed": "yeer"}, 2, "yeer"),
        ({"term": "male"}, 2, 'no term "male"'),
        ({"fixed": "year + sign"}, 3, "hepato:"),
    ],
)
def test_trouble_is_one_message_and_a_status(tmp_path, keys, status, message):
    done = plhpc_command("fit", write_job(tmp_path, **keys), "--out", tmp_path / "run")
    assert (done.exit_code, done.stdout) == (status, "")
    assert message in done.stderr.split("Error: ")[1]


@pytest.mark.parametrize("command", [["fit", "a.toml"], ["report", "a"], ["compare", "a", "b"]])
def test_a_missing_path_is_bad_input(command):
    assert plhpc_command(*command).exit_code == 2


@pytest.mark.parametrize(
    ("error", "status"),
    [(KeyboardInterrupt(), 130), (OSError(28, "Disk full"), 3), (MemoryError(), 3)],
)
def test_an_interruption_or_a_full_machine_has_its_status(monkeypatch, error, status):
    def stop(*_, **__):
        raise error

    monkeypatch.setattr("plhpc.api.run_job", stop)
    assert plhpc_command("fit", JOBS / "liver.toml").exit_code == status


@pytest.mark.parametrize("flags", [[], ["--dry-run"]])
def test_only_an_interrupted_run_offers_to_resume(monkeypatch, flags):
    def stop(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("plhpc.api.plan_job" if flags else "plhpc.api.run_job", stop)
    said = plhpc_command("fit", JOBS / "liver.toml", *flags).stderr
    assert "Interrupted." in said
    assert ("resume" in said) == (not flags)


def test_report_rebuilds_the_same_file(runs):
    page = next(iter(runs)) / "report.html"
    before = page.read_bytes()
    page.unlink()
    assert plhpc_command("report", page.parent).exit_code == 0
    assert page.read_bytes() == before


@pytest.mark.parametrize(
    "table", ["estimates", "ratios", "correlations", "principal-components", "tests"]
)
def test_report_prints_each_table_for_a_file(runs, table):
    done = plhpc_command("report", next(iter(runs)), "--table", table, "--format", "latex")
    assert done.stdout.startswith("\\begin{table}")


def test_compare_prints_estimates_and_clic(runs):
    assert "Weight" in plhpc_command("compare", *runs).stdout.split("hepato:male")[1]
    text = plhpc_command("compare", *runs, "--table", "clic", "--format", "csv").stdout
    expected = plhpc.compare(*map(plhpc.load, runs)).clic.frame.clic
    assert pd.read_csv(io.StringIO(text)).clic.tolist() == pytest.approx(expected.tolist())


def test_an_ascii_locale_gets_readable_names(runs):
    command = [sys.executable, "-m", "plhpc", "report", next(iter(runs)), "--table", "ratios"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, capture_output=True, env=environment, check=True)
    assert b"deme beta:year" in done.stdout


def test_help_imports_nothing_heavy():
    script = (
        "import sys, plhpc.cli; plhpc.cli.main(['--help'], standalone_mode=False);"
        "sys.exit(', '.join({'numpy', 'pandas', 'pydantic', 'dask'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_every_public_name_resolves():
    assert all(getattr(plhpc, name).__name__ == name for name in plhpc.__all__)
    assert plhpc_command("--version").stdout == f"plhpc {plhpc.__version__}\n"


def test_a_log_gets_few_progress_lines_with_the_time_left(capsys):
    with progress.showing_progress() as listener:
        for done in range(601):
            listener(Progress("subfits", done, 600, 0, seconds=done, remaining=600 - done))
        listener(Progress("partitions", 1, 1, 0, seconds=0.1, remaining=None))
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "subfits: 2 of 600, about 10 min left"
    assert lines[-1] == "subfits: 600 of 600, done in 10 min"
    assert len(lines) < 20


def test_init_writes_a_job_that_runs_and_replaces_nothing(tmp_path):
    assert plhpc_command("init", tmp_path).exit_code == 0
    assert plhpc_command("fit", tmp_path / "jobs" / "liver.toml", "--dry-run").exit_code == 0
    edited = tmp_path / "cluster_configs" / "slurm.toml"
    edited.write_text("mine")
    assert plhpc_command("init", tmp_path).exit_code == 0
    assert edited.read_text() == "mine"
    assert plhpc_command("init", edited).exit_code == 2
