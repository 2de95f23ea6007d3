"""The launcher whose jobs are child processes."""

import os
import sys

import psutil

from plhpc.execution.clusters.processes import Processes

STUBBORN = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
print(os.getpid(), flush=True)
time.sleep(120)
"""


def test_a_process_that_ignores_the_request_to_stop_is_killed(tmp_path, until):
    launcher = Processes(lambda *_: [sys.executable, "-c", STUBBORN], os.environ, tmp_path, 0.0)
    launcher.start(())
    (log,) = tmp_path.iterdir()
    until(lambda: log.read_text().endswith("\n"))
    launcher.close()
    assert not psutil.pid_exists(int(log.read_text()))
