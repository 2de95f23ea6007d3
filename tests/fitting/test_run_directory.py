"""Whose a run directory is, and what is refused before any work starts."""

import gc
import os
import shutil
import signal
import stat
from types import SimpleNamespace

import pytest

import plhpc
from plhpc import api
from plhpc.execution.clusters.job_log import LoggedJob, read_job_log, record
from plhpc.execution.clusters.local import Local
from plhpc.execution.clusters.logs import make_logs_folder
from plhpc.execution.driver import driving
from plhpc.fitting import run as fitting
from plhpc.job import job_from_keywords
from plhpc.result import record_of
from plhpc.store.directory import VERSION_SETTING, Fingerprint
from plhpc.store.status import Status, read_status
from tests.fitting.cases import LIVER, LIVER_FILE, QUIET, SIGNS, assert_same, fit, start_times

pytestmark = pytest.mark.filterwarnings(QUIET)

JOB = job_from_keywords(SIGNS, LIVER, {"subject": "id", "partitions": 2})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fit(data=LIVER_FILE, partitions=2, out=tmp_path_factory.mktemp("run"))


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def test_a_folder_that_holds_something_else_is_left_alone(tmp_path):
    (thesis := tmp_path / "thesis.tex").write_text("three years")
    mode = tmp_path.stat().st_mode
    for out, words in [(tmp_path, "thesis.tex"), (thesis, "a file"), (thesis / "run", "a file")]:
        with pytest.raises(plhpc.InputError, match=words):
            fit(out=out)
    assert list(tmp_path.iterdir()) == [thesis]
    assert tmp_path.stat().st_mode == mode


def test_bad_input_leaves_no_folder(tmp_path):
    with pytest.raises(plhpc.InputError, match="male"):
        fit(data=LIVER.drop(columns="male"), out=tmp_path / "runs" / "liver")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "fit.seed was 0 and is now 1"),
        ({"quadrature": 5}, 'fit.quadrature was "auto" and is now 5'),
        ({"model": SIGNS.model_copy(update={"fixed": "year"})}, 'model.fixed was "year + male"'),
        (
            {"model": plhpc.Mixed(dict(reversed(SIGNS.outcomes.items())), fixed=SIGNS.fixed)},
            'the list of outcomes was ["edema", "hepato", "spiders"]',
        ),
        ({"data": LIVER.assign(year=LIVER["year"].mask(LIVER.index == 5, 1.5))}, 'column "year". '),
    ],
)
def test_another_run_is_refused_with_what_differs(run, change, words):
    before = contents(run.directory)
    with pytest.raises(plhpc.InputError, match="holds a different run") as raised:
        fit(partitions=2, out=run.directory, **change)
    assert words in str(raised.value)
    assert contents(run.directory) == before


def test_the_same_rows_in_another_order_or_new_tests_are_the_same_run(run, tmp_path):
    out = shutil.copytree(run.directory, tmp_path / "copy")
    again = fit(data=LIVER[::-1], partitions=2, tests=[{"term": "year"}], out=out)
    assert start_times(again) == start_times(run)
    assert record_of(plhpc.load(out)).spec.tests[0].term == "year"


def test_the_resolved_job_runs_again_from_anywhere(run):
    assert_same(record_of(plhpc.run(run.directory / "job.toml")), run)


def test_a_sweep_and_a_fit_do_not_share_a_folder(run):
    with pytest.raises(plhpc.InputError, match="a fit, not a sweep"), driving(run.directory) as d:
        d.adopt("sweep", Fingerprint({}))


def test_a_run_is_private_unless_shared_whatever_the_umask(tmp_path):
    def modes():
        paths = [tmp_path, *tmp_path.rglob("*")]
        return {(path.is_dir(), stat.S_IMODE(path.stat().st_mode) & 0o777) for path in paths}

    tmp_path.chmod(0o755)
    before = os.umask(0o022)
    try:
        fit(out=tmp_path)
        assert modes() == {(True, 0o700), (False, 0o600)}
        os.umask(0o077)
        fit(out=tmp_path, shared=True)
        assert modes() == {(True, 0o770), (False, 0o660)}
    finally:
        os.umask(before)


def test_the_status_follows_a_run_and_a_second_driver_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("plhpc.execution.driver.STATUS_SECONDS", 0)
    seen = []

    def interrupt(progress):
        if (progress.stage, progress.done) == ("subfits", 4):
            seen.append(read_status(tmp_path))
            with pytest.raises(plhpc.InputError, match="in use"):
                fit(partitions=2, out=tmp_path)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        api.run_job(JOB, out=tmp_path, cluster=None, listener=interrupt)
    [running] = seen
    assert (running.state, running.done, running.total) == ("running", 4, 6)
    assert running.remaining > 0
    assert running.driver.pid == os.getpid()
    assert read_status(tmp_path).state == "interrupted"

    api.run_job(JOB, out=tmp_path, cluster=None, listener=seen.append)
    assert max(progress.reused for progress in seen[1:] if progress.stage == "subfits") == 4
    assert read_status(tmp_path) == Status("complete", "subfits", done=6, total=6)


def test_the_status_shows_a_new_stage_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("plhpc.execution.driver.STATUS_SECONDS", 1000)

    def compare(progress):
        assert read_status(tmp_path).stage == progress.stage

    api.run_job(JOB, out=tmp_path, cluster=None, listener=compare)


def test_a_terminated_driver_lets_go_of_the_directory(tmp_path):
    def terminate(progress):
        if progress.stage == "subfits":
            assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt):
        api.run_job(JOB, out=tmp_path, cluster=None, listener=terminate)
    assert (read_status(tmp_path).state, read_status(tmp_path).driver) == ("interrupted", None)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_the_plan_foretells_the_run_and_writes_nothing(run, tmp_path):
    plan = api.plan_job(JOB, out=tmp_path / "run", cluster=None)
    assert not list(tmp_path.iterdir())
    assert (plan.subjects, plan.rows, plan.subfits, plan.parameters) == (312, 1945, 6, 19)
    files = contents(run.directory)
    assert plan.files == pytest.approx(len(files), rel=0.1)
    assert sum(map(len, files.values())) < plan.disk_bytes


def test_a_plan_that_cannot_fit_is_refused(tmp_path, monkeypatch):
    with pytest.raises(plhpc.InputError, match=r"a worker has 100\.0 MB"):
        fitting.plan_fit(JOB, None, Local(cores=2, memory=2 * 10**8))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(plhpc.InputError, match="Make room"):
        fit(out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_fit_in_memory_is_refused_if_this_machine_is_too_small(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=10**8))
    with pytest.raises(plhpc.InputError, match=r"this machine has 100\.0 MB"):
        fit()


def test_a_machine_with_more_cores_than_memory_starts_fewer_workers(monkeypatch):
    monkeypatch.setattr("plhpc.execution.clusters.local.cpu_count", lambda: 16)
    plan = fitting.plan_fit(JOB, None, Local(memory=2 * 10**9))
    assert 2 * 10**9 // plan.task_bytes == 6
    assert plan.backend.worker_count == 5
    assert fitting.plan_fit(JOB, None, Local(memory=10**12)).backend.worker_count == 16


def test_a_large_fit_with_no_folder_keeps_its_blocks_as_long_as_its_result(run, monkeypatch):
    monkeypatch.setattr(fitting, "MOST_SCORE_BYTES_IN_MEMORY", 0)
    record = fit(partitions=2)
    folder = record.blocks.directory
    assert_same(record, run)
    assert record.directory is None
    assert folder.exists()
    del record
    gc.collect()
    assert not folder.exists()


def test_a_result_never_reads_the_fit_that_replaced_it(tmp_path):
    model, out = plhpc.Mixed({"edema": "ordinal"}, fixed="year"), tmp_path / "run"
    earlier = plhpc.fit(model, LIVER, subject="id", out=out)
    shutil.rmtree(out)
    plhpc.fit(model, LIVER.assign(year=12 * LIVER["year"]), subject="id", out=out)
    for read in (earlier.random_effects, lambda: earlier.K):
        with pytest.raises(plhpc.FitError, match="no longer holds this fit"):
            read()


def test_the_copy_of_a_live_run_has_neither_its_driver_nor_its_jobs(tmp_path):
    live, copy, job = tmp_path / "live", tmp_path / "copy", LoggedJob("worker-1", "slurm", "7", "x")
    with driving(live):
        record(make_logs_folder(live), job)
        shutil.copytree(live, copy)
        (link := tmp_path / "link").symlink_to(live)
        assert read_status(copy).driver is None
        assert read_job_log(copy / "logs") == []
        with driving(copy):
            assert read_status(link).driver.pid == os.getpid()
            assert read_job_log(link / "logs") == [job]
    assert read_job_log(live.rename(tmp_path / "moved") / "logs") == [job]


def test_an_upgrade_is_named_without_the_keys_that_came_with_it():
    old = Fingerprint({VERSION_SETTING: "0.1.0", "fit.seed": 0})
    new = Fingerprint({VERSION_SETTING: "0.2.0", "fit.seed": 0, "fit.keep_scores": True})
    assert new.differences(old) == ['the version of plhpc was "0.1.0" and is now "0.2.0"']
