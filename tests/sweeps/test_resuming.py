import subprocess
import sys
import time

import pytest
import tomli_w
from pandas.testing import assert_frame_equal

import plhpc
from plhpc.store.status import read_status
from plhpc.sweeps import batches
from plhpc.sweeps.record import read_sweep_record
from plhpc.sweeps.spec import parse_sweep
from plhpc.sweeps.validation import validate
from tests.sweeps.studies import numbers, quietly, trial

# The command, which stands still in the middle of its third batch so that it can be killed there.
STALLING = """
import itertools, pathlib, time
from plhpc.cli import main
from plhpc.sweeps import batches

write, calls = batches.write_batch, itertools.count(1)
def stall(path, fits):
    if next(calls) == 3:
        pathlib.Path("stalled").touch()
        time.sleep(600)
    write(path, fits)
batches.write_batch, batches._SHORTEST_SECONDS = stall, 0
main(["sweep", "trial.toml", "--out", "run"])
"""


@pytest.fixture
def fitted(monkeypatch):
    """The replicate of each fit that this process makes."""
    calls, fit = [], batches._fit
    monkeypatch.setattr(batches, "_fit", lambda *args: calls.append(args[2]) or fit(*args))
    return calls


def test_killed_resumed_and_extended_equals_straight_through(tmp_path, fitted):
    first = trial(grid={"population.subjects": [40], "fit.partitions": [2]})
    (tmp_path / "trial.toml").write_text(tomli_w.dumps(first))
    with subprocess.Popen([sys.executable, "-c", STALLING], cwd=tmp_path) as driver:
        try:
            while not (tmp_path / "stalled").exists():
                assert driver.poll() is None
                time.sleep(0.1)
        finally:
            driver.kill()
    out = tmp_path / "run"
    assert read_status(out).state == "interrupted"
    with pytest.raises(plhpc.FitError, match="has 2 of its 6 fits"):
        plhpc.load_sweep(out)

    quietly(first, out=out)
    assert len(fitted) == 4
    wider = trial(grid={"fit.partitions": [1, 2], "population.subjects": [30, 40]})
    extended = quietly(wider, out=out, replicates=9)
    assert len(fitted) == 4 * 9 - 2

    straight = quietly(wider, out=tmp_path / "straight", replicates=9)
    assert_frame_equal(numbers(extended), numbers(straight), check_exact=True)
    assert_frame_equal(numbers(plhpc.load_sweep(out)), numbers(straight), check_exact=True)
    csv = "performance.csv"
    assert (out / csv).read_bytes() == (tmp_path / "straight" / csv).read_bytes()


def test_workers_give_the_answer_of_this_process(tmp_path):
    study = trial(grid={"fit.partitions": [1, 2], "truth.y:arm": [0, 1]})
    there = quietly(study, out=tmp_path / "run", cluster="local")
    assert_frame_equal(numbers(there), numbers(quietly(study)), check_exact=True)
    assert 0 < read_sweep_record(there.directory).description.usage.busy_share < 1


def test_a_users_own_client_gives_the_answer_of_this_process():
    from distributed import Client

    study = trial(grid={"truth.y:arm": [0, 1]})
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, set_as_default=False, **loopback) as client:
        there = quietly(study, cluster=client)
    assert_frame_equal(numbers(there), numbers(quietly(study)), check_exact=True)


def test_a_smaller_sweep_loses_nothing(tmp_path, fitted):
    wide = trial(grid={"fit.partitions": [1, 2]})
    whole = numbers(quietly(wide, out=tmp_path))
    narrow = quietly(trial(grid={"fit.partitions": [2]}), out=tmp_path, replicates=2)
    assert set(narrow.performance.converged) == {2}
    assert_frame_equal(numbers(quietly(wide, out=tmp_path)), whole)
    assert len(fitted) == 12


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"seed": 4}, "seed was 3 and is now 4"), ({"truth": {"y:arm": 0}}, "no scenario in common")],
)
def test_another_sweep_does_not_take_over_a_directory(tmp_path, changes, message):
    quietly(trial(), out=tmp_path)
    before = (tmp_path / "performance.csv").read_bytes()
    with pytest.raises(plhpc.InputError, match=message):
        plhpc.sweep(trial(**changes), out=tmp_path)
    assert (tmp_path / "performance.csv").read_bytes() == before
    assert read_status(tmp_path).state == "complete"


@pytest.mark.parametrize("damage", ["cut", "altered"])
def test_damaged_replicates_are_fitted_again(tmp_path, damage):
    before, path = numbers(quietly(trial(), out=tmp_path)), tmp_path / "replicates.parquet"
    content = bytearray(path.read_bytes())
    if damage == "cut":
        del content[len(content) // 2 :]
    else:
        content[content.index(before.estimate[7].tobytes()) + 3] ^= 1
    path.write_bytes(content)
    assert_frame_equal(numbers(quietly(trial(), out=tmp_path)), before, check_exact=True)


def test_batches_cover_each_fit_once_and_stay_few():
    scenarios = validate(parse_sweep(trial(grid={"fit.partitions": [1, 2, 4]}), "trial"))
    planned = batches.plan_batches(scenarios, 1_000_000, {}, workers=100)
    assert len(planned) <= batches.MOST_BATCHES + 1
    assert {len(batch.entries) for batch in planned} == {3}
    assert sorted(n for batch in planned for n in batch.replicates) == [*range(1, 1_000_001)]
