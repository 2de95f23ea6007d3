import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from plhpc.errors import FitError, InputError
from plhpc.store import lock
from plhpc.store.lock import find_holder, locked


@pytest.fixture
def brisk(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)


def forge(folder, **changes):
    """A ticket like this process's own, with some fields changed."""
    with locked(folder, folder) as held:
        fields = json.loads(held.ticket.read_text())
    (ticket := folder / "other.ticket").write_text(json.dumps(fields | changes))
    return ticket


def test_a_second_driver_is_refused_until_the_first_lets_go(tmp_path):
    with locked(tmp_path, tmp_path) as first:
        assert find_holder(tmp_path).pid == os.getpid()
        refusal = pytest.raises(InputError, match=f"in use by process {os.getpid()}")
        with refusal, locked(tmp_path, tmp_path):
            pass
        first.check()
    assert find_holder(tmp_path) is None
    assert not list(tmp_path.iterdir())


def test_of_drivers_that_start_together_no_two_hold_the_lock(tmp_path):
    start, finish = threading.Barrier(6), threading.Barrier(6)

    def contend(_):
        start.wait()
        try:
            with locked(tmp_path, tmp_path):
                finish.wait()
                return 1
        except InputError:
            finish.wait()
            return 0

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(contend, range(6))) == 1


def test_a_dead_driver_on_this_machine_is_replaced_at_once(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    ticket = forge(tmp_path, pid=ended.pid)
    assert find_holder(tmp_path) is None
    with locked(tmp_path, tmp_path):
        assert not ticket.exists()


def test_a_driver_on_another_host_is_known_by_its_heartbeat(tmp_path, monkeypatch, brisk):
    monkeypatch.setattr(lock, "_machine", lambda: "there")
    with locked(tmp_path, tmp_path):
        monkeypatch.setattr(lock, "_machine", lambda: "here")
        with pytest.raises(InputError, match="in use"), locked(tmp_path, tmp_path):
            pass


@pytest.mark.parametrize("silent", [lock.LEASE_SECONDS - 0.2, 3600])
def test_a_silent_driver_on_another_host_loses_the_lock(tmp_path, brisk, silent):
    ticket = forge(tmp_path, machine="there", host="node7")
    os.utime(ticket, (time.time() - silent,) * 2)
    with locked(tmp_path, tmp_path), pytest.raises(FitError, match="another driver took it over"):
        lock.Lock(ticket).check()


def test_a_suspended_driver_on_this_machine_keeps_the_lock(tmp_path):
    os.utime(forge(tmp_path), (0, 0))
    with pytest.raises(InputError, match="in use"), locked(tmp_path, tmp_path):
        pass
