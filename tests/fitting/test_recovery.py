"""Whatever befalls a run, the same call again gives the clean answer and repeats nothing."""

import errno
import json
import os
import resource
import shutil
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest

import plhpc
from plhpc import api
from plhpc.job import job_from_keywords
from plhpc.result import record_of
from plhpc.store.spec import Tiling
from tests.fitting.cases import LIVER, QUIET, SIGNS, assert_same, fit, start_times, tiled

pytestmark = pytest.mark.filterwarnings(QUIET)


@pytest.fixture(
    scope="module", autouse=True, params=[Tiling(), Tiling(2, 60)], ids=["single", "fused"]
)
def tiling(request):
    with tiled(request.param):
        yield request.param


@pytest.fixture(scope="module")
def clean(tmp_path_factory, tiling):
    return fit(partitions=2, out=tmp_path_factory.mktemp("clean"))


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def empty(path):
    os.truncate(path, 0)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def repeated(record, clean):
    before = start_times(clean)
    return {index for index, started in start_times(record).items() if started != before[index]}


@pytest.mark.parametrize("damage", [truncate, empty, flip, Path.unlink])
def test_only_damaged_blocks_are_fitted_again(clean, tmp_path, damage, tiling):
    out = shutil.copytree(clean.directory, tmp_path / "run")
    for chunk in [
        "scores/c.0.1.0.0",
        "solution/c.1.0.0.0",
        "receipt/c.1.1" if tiling.bundle > 1 else "receipt/c.1.2",
    ]:
        damage(out / "store.zarr" / chunk)
    with pytest.raises(plhpc.FitError, match="missing or damaged"):
        plhpc.load(out)
    again = fit(partitions=2, out=out)
    assert_same(again, clean, 0)
    if tiling.bundle == 1:
        assert repeated(again, clean) == {(0, 1), (1, 0), (1, 2)}
    else:  # One flipped bit spoils one of a shard's two entries, and the rest spoil both.
        both = repeated(again, clean) & {(1, 0), (1, 1)}
        assert repeated(again, clean) - both == {(0, 2), (1, 2)}
        assert len(both) == (1 if damage is flip else 2)


def test_damage_to_everything_else_is_mended_without_a_subfit(clean, tmp_path):
    out = shutil.copytree(clean.directory, tmp_path / "run")
    blocks = {"scores", "solution", "receipt"}
    for path in (out / "store.zarr").rglob("*.*"):
        if path.name == "zarr.json" or path.parent.name not in blocks:
            flip(path)
    truncate(out / "study.json")
    again = fit(partitions=2, out=out)
    assert not repeated(again, clean)
    for path in (clean.directory / "store.zarr").rglob("*.*"):
        assert (out / path.relative_to(clean.directory)).read_bytes() == path.read_bytes()


def test_blocks_of_another_run_are_not_taken_for_this_one(clean, tmp_path):
    other = fit(partitions=2, seed=1, out=tmp_path)
    for name in ["scores", "solution", "receipt"]:
        source, target = (each / "store.zarr" / name for each in (clean.directory, tmp_path))
        shutil.copytree(source, target, dirs_exist_ok=True)
    assert_same(fit(partitions=2, seed=1, out=tmp_path), other, 0)


def test_a_write_that_the_system_cuts_short_is_never_taken_for_a_block(clean, tmp_path):
    out = shutil.copytree(clean.directory, tmp_path / "run")
    (scores := out / "store.zarr" / "scores" / "c.1.1.0.0").unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(progress):
        if progress.stage == "subfits":
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))

    job = job_from_keywords(SIGNS, LIVER, {"subject": "id", "partitions": 2})
    try:
        with pytest.raises(plhpc.FitError, match="no room left"):
            api.run_job(job, out=out, cluster=None, listener=fill_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not scores.exists()
    assert_same(fit(partitions=2, out=out), clean, 0)


def test_a_disk_that_fills_at_any_point_loses_nothing(clean, tmp_path, monkeypatch):
    rename, written = Path.replace, []
    for room in count(0, 9):
        writes = count()

        def replace(path, target, writes=writes, room=room):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            written.append(target)
            return rename(path, target)

        monkeypatch.setattr(Path, "replace", replace)
        try:
            record = fit(partitions=2, out=tmp_path)
            break
        except plhpc.FitError as error:
            message = str(error)
        assert "Free some space and run the same command again" in message
    assert room > 50
    assert_same(record, clean, 0)
    assert sum(path.match("receipt/c.*") for path in written) == 2 * len(clean.spec.bundles)
    assert not list(tmp_path.rglob("*partial"))


def test_a_driver_killed_at_random_moments_resumes(clean, tmp_path, tiling):
    command = [
        sys.executable,
        "-m",
        "tests.fitting.killed_driver",
        tmp_path,
        json.dumps(vars(tiling)),
    ]
    root = Path(__file__).parents[2]
    output = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True, timeout=300)
    finished = json.loads(output.stdout)
    assert any(finished.values())
    for name, subfits in finished.items():
        record = record_of(plhpc.load(tmp_path / name))
        assert_same(record, clean)
        assert all(start_times(record)[m, c] == started for m, c, started in subfits)


@pytest.mark.parametrize(
    ("keys", "stage", "skipped"),
    [
        (
            {"combine": "pooled"},
            "sums of round 3",
            {"starts", "sums of round 1", "sums of round 2"},
        ),
        ({"covariance": "bootstrap", "resamples": 4}, "resamples", {"subfits"}),
    ],
)
def test_pooled_rounds_and_resamples_resume(tmp_path, keys, stage, skipped):
    job = job_from_keywords(SIGNS, LIVER, {"subject": "id", "partitions": 2, **keys})

    def interrupt(progress):
        if progress.stage == stage and progress.done >= 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        api.run_job(job, out=tmp_path, cluster=None, listener=interrupt)
    events = []
    resumed = api.run_job(job, out=tmp_path, cluster=None, listener=events.append)
    assert_same(record_of(resumed), fit(partitions=2, **keys))
    worked = {event.stage for event in events if event.done > event.reused}
    assert stage in worked
    assert not skipped & worked
    assert max(event.reused for event in events if event.stage == stage) == (
        3 if stage == "resamples" else 0
    )
