"""A fit on a model of NFS, whose clients cache "not found" and now and then meet an I/O error."""

import errno
import os
from itertools import cycle
from pathlib import Path

import pandas as pd
import pytest

import plhpc
from plhpc.execution import driver, graph
from plhpc.store.status import read_status

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

LIVER = Path(__file__).parents[2] / "jobs" / "liver.toml"


@pytest.fixture(scope="module")
def expected():
    return plhpc.run(LIVER, out=None).estimates


class LookupCaches:
    """The worst case: each host has looked for every file just before another wrote it.

    It then goes on missing the file until it opens the file's folder.
    """

    def __init__(self, monkeypatch):
        self.host, self.stale_answers = "driver", 0
        self._missed = {host: set() for host in ("driver", "node1", "node2")}
        nodes, call = cycle(["node1", "node2"]), graph._call
        replace, scandir = Path.replace, os.scandir

        def on_a_node(*arguments):
            self.host = next(nodes)
            try:
                return call(*arguments)
            finally:
                self.host = "driver"

        def write(source, target):
            if not os.path.lexists(target):
                for missed in self._missed.values():
                    missed.add(target)
            self._missed[self.host].discard(target)
            return replace(source, target)

        def open_folder(folder):
            missed = self._missed[self.host]
            missed -= {path for path in missed if str(path.parent) == str(folder)}
            return scandir(folder)

        monkeypatch.setattr(graph, "_call", on_a_node)
        monkeypatch.setattr(Path, "replace", write)
        monkeypatch.setattr(os, "scandir", open_folder)
        for name in ("open", "stat"):
            monkeypatch.setattr(Path, name, self._cached(getattr(Path, name)))

    def _cached(self, look_up):
        def cached(path, *arguments, **keywords):
            if path in self._missed[self.host]:
                self.stale_answers += 1
                raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))
            return look_up(path, *arguments, **keywords)

        return cached


def test_files_that_a_host_looked_for_too_early_are_found_later(tmp_path, monkeypatch, expected):
    caches = LookupCaches(monkeypatch)
    pd.testing.assert_frame_equal(plhpc.run(LIVER, out=tmp_path).estimates, expected)
    assert caches.stale_answers
    pd.testing.assert_frame_equal(plhpc.load(tmp_path).estimates, expected)


def test_errors_in_writing_blocks_and_the_status_cost_nothing(tmp_path, monkeypatch, expected):
    replace, seen, status_fails = Path.replace, set(), cycle([True, False])
    codes = cycle([errno.ESTALE, errno.EIO])

    def flaky(source, target):
        first = target.name.startswith("c.") and target not in seen
        seen.add(target)
        if first or (target.name == "status.json" and next(status_fails)):
            code = next(codes)
            raise OSError(code, os.strerror(code), str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    monkeypatch.setattr("plhpc.store.files.PAUSES", [0] * 6)
    monkeypatch.setattr(driver, "STATUS_SECONDS", 0)
    pd.testing.assert_frame_equal(plhpc.run(LIVER, out=tmp_path).estimates, expected)
    assert read_status(tmp_path).state == "complete"
