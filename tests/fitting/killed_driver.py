"""Kill drivers at random moments until a run is complete, for several runs.

    python -m tests.fitting.killed_driver FOLDER TILING

The drivers are forked from this process once it is warm, so each costs no start-up. The start
time of every subfit found finished after a kill is printed, as JSON by run.
"""

import json
import os
import random
import signal
import sys
import time
import warnings
from itertools import count
from pathlib import Path

from plhpc.store.disk import DiskStore
from plhpc.store.spec import Tiling
from plhpc.store.status import read_status
from tests.fitting.cases import finished_receipts, fit, tiled

KILLS = 25


def attempt(out, seconds):
    """Whether a driver ended by itself within the time."""
    if (child := os.fork()) == 0:
        fit(partitions=2, out=out)
        os._exit(0)
    time.sleep(seconds)
    os.kill(child, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code == 0


def main(folder):
    warnings.simplefilter("ignore")
    fit(partitions=2, out=folder / "warm")
    began = time.perf_counter()
    clean = fit(partitions=2, out=folder / "clean")
    whole, rng, kills, finished = time.perf_counter() - began, random.Random(0), 0, {}
    for number in count():
        out = folder / str(number)
        store, seen = DiskStore(out, clean.blocks.digest, clean.spec), []
        for longest in count(whole, whole / 4):
            if attempt(out, rng.uniform(0, longest)):
                break
            kills += 1
            assert not (out / "run.json").exists() or read_status(out).state != "running"
            receipts = finished_receipts(store)
            seen += [(each.partition, each.component, each.started) for each in receipts]
        finished[out.name] = seen
        if kills >= KILLS:
            return finished
    return None


if __name__ == "__main__":
    with tiled(Tiling(**json.loads(sys.argv[2]))):
        print(json.dumps(main(Path(sys.argv[1]))))
