"""A fit on a model of NFS, whose clients cache "not found" and now and then meet an I/O error."""

import errno
import os
from collections import defaultdict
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
    """Each host goes on missing a name that it has missed, until it opens the name's folder."""

    def __init__(self, monkeypatch):
        self.host, self.stale_answers = "driver", 0
        self._missed, nodes = defaultdict(set), cycle(["node1", "node2"])
        call, replace, scandir = graph._call, Path.replace, os.scandir

        def on_a_node(*arguments):
            self.host = next(nodes)
            try:
                return call(*arguments)
            finally:
                self.host = "driver"

        def write(source, target):
            self._missed[self.host].discard(Path(target))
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
            if path in self._missed[self.host] and not set("wa") & set(*arguments[:1]):
                self.stale_answers += os.path.isfile(path)  # noqa: PTH113
                if not os.path.isdir(path):  # noqa: PTH112  (each host makes sure of its folders)
                    raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))
            try:
                return look_up(path, *arguments, **keywords)
            except FileNotFoundError:
                self._missed[self.host].add(path)
                raise

        return cached


def test_files_that_a_host_looked_for_too_early_are_found_later(tmp_path, monkeypatch, expected):
    caches = LookupCaches(monkeypatch)
    pd.testing.assert_frame_equal(plhpc.run(LIVER, out=tmp_path).estimates, expected)
    assert caches.stale_answers


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EIO])
def test_errors_in_writing_blocks_and_the_status_cost_nothing(
    tmp_path, monkeypatch, expected, code
):
    replace, seen, status_fails = Path.replace, set(), cycle([True, False])

    def flaky(source, target):
        first = target.name.startswith("c.") and target not in seen and not len(seen) % 9
        seen.add(target)
        if first or (target.name == "status.json" and next(status_fails)):
            raise OSError(code, os.strerror(code), str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    monkeypatch.setattr("plhpc.store.files.PAUSES", [0] * 6)
    monkeypatch.setattr(driver, "STATUS_SECONDS", 0)
    pd.testing.assert_frame_equal(plhpc.run(LIVER, out=tmp_path).estimates, expected)
    assert read_status(tmp_path).state == "complete"
