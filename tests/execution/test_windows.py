"""What differs on Windows, as far as Linux can imitate it. Mypy checks the rest, in .ci/run."""

import os
import sys
import threading
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from plhpc.cli import main
from plhpc.execution.clusters import worker
from plhpc.execution.clusters.cancellation import cancel_run
from plhpc.execution.clusters.local import Local
from plhpc.execution.driver import driving
from plhpc.store.files import read_json, write_json
from plhpc.store.status import read_status

ROOT = Path(__file__).parents[2]


class Imitation:
    """A module with some names changed, and others missing."""

    def __init__(self, module, missing=(), **changed):
        vars(self).update(changed, _module=module, _missing=missing)

    def __getattr__(self, name):
        if name in self._missing:
            raise AttributeError(f"Windows has no {name}")
        return getattr(self._module, name)


@pytest.fixture(autouse=True)
def _windows(monkeypatch):
    """Only plhpc is told that this is Windows, since other libraries would then load its DLLs."""
    imitations = {
        sys: Imitation(sys, platform="win32"),
        # Windows has `kill`, but it leaves a process no time to clean up.
        os: Imitation(os, ("getuid", "killpg", "kill")),
    }
    for module in [each for name, each in sys.modules.items() if name.startswith("plhpc.")]:
        for real, imitation in imitations.items():
            if getattr(module, real.__name__, None) is real:
                monkeypatch.setattr(module, real.__name__, imitation)
    for name in ("pwd", "resource"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setenv("LOGNAME", "Ann Other")


def test_a_dry_run_prints_a_clusters_scripts(tmp_path):
    job, config = ROOT / "jobs" / "liver.toml", ROOT / "cluster_configs" / "slurm.toml"
    arguments = ["fit", job, "--cluster", config, "--out", tmp_path / "run", "--dry-run"]
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == 0
    assert ".access-Ann_Other" in done.stdout


def test_local_workers_start():
    assert worker._peak_memory() == 0
    with Local(cores=1).connect(None) as workers:
        assert workers.client.submit(abs, -2).result(timeout=300) == 2


def test_a_file_is_replaced_once_its_reader_lets_go(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "Access is denied")] * 2, Path.replace

    def replace_unless_open(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_open)
    write_json(tmp_path / "status.json", {"done": 1})
    assert (read_json(tmp_path / "status.json"), refusals) == ({"done": 1}, [])


def test_cancel_lets_the_driver_clean_up(tmp_path):
    canceller = threading.Thread(target=cancel_run, args=[tmp_path])

    def drive():
        with driving(tmp_path) as driver:
            driver.scratch.mkdir()
            canceller.start()
            for _ in range(600):
                time.sleep(0.1)

    with pytest.raises(KeyboardInterrupt):
        drive()
    canceller.join()
    assert read_status(tmp_path).state == "interrupted"
    assert [path.name for path in tmp_path.glob("*/*")] == ["status.json"]
