"""Time this version beside release 276ec95, on one core each.

    python -m benchmarks.release [--release FOLDER] [--repeats N] [--compiling] [JOB...]

The release is taken from git, unless FOLDER holds it already. The two versions take turns, and each
one's least processor time is shown. The release needs 17 minutes for the job `signs`, so that is
run only if named. `two-signs` is one of its six pairs.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.release.jobs import JOBS
from benchmarks.timing import duration, hardware, print_row

RELEASE = "276ec95"
ROOT = Path(__file__).parents[2]


def extract(folder: Path) -> Path:
    command = ["git", "archive", RELEASE, "plhpc"]
    archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def finding(version: Path) -> dict[str, str]:
    """An environment in which `plhpc` is that version's, and `benchmarks` is this folder."""
    return os.environ | {"PYTHONPATH": str(version), "PYTHONSAFEPATH": "1"}


@contextmanager
def fitter(version: Path) -> Iterator[Callable[[str], dict[str, Any]]]:
    """Fits a job by name, in a process that lasts and so stays warm."""
    program = f"import runpy, sys; import plhpc; sys.path.insert(0, {str(ROOT)!r}); "
    program += "runpy.run_module('benchmarks.release.jobs', run_name='__main__')"
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], env=finding(version), **pipes) as child:

        def fit(name: str) -> dict[str, Any]:
            assert child.stdin
            assert child.stdout
            print(name, file=child.stdin, flush=True)
            answer = json.loads(child.stdout.readline())
            assert Path(answer["package"]).is_relative_to(version)
            return answer

        yield fit


def compare(name: str, fitters: list[Callable[[str], dict[str, Any]]], repeats: int) -> None:
    turns = [[fit(name) for fit in fitters]]
    while len(turns) < repeats or sum(turn[0]["seconds"] for turn in turns) < 2:
        turns.append([fit(name) for fit in fitters])
    old, new = (min(runs, key=lambda run: run["seconds"]) for runs in zip(*turns, strict=True))
    errors = np.array(old["std_error"])
    distance = np.nanmax(np.abs(np.subtract(new["estimate"], old["estimate"])) / errors)
    times = (
        f"{duration(run['seconds'])} ({1e6 * run['seconds'] / run['integrals']:,.1f} µs)"
        for run in (old, new)
    )
    print_row(
        [JOBS[name].title, *times, f"{old['seconds'] / new['seconds']:.1f}", f"{distance:.1g}"]
    )
    sys.stdout.flush()


def first_run(version: Path) -> float:
    """Processor seconds of the liver job from the command line, with no kernel compiled."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "plhpc", "fit", str(ROOT / "jobs" / "liver.toml")]
        environment = finding(version) | {"NUMBA_CACHE_DIR": folder}
        command += ["--out", f"{folder}/run"]
        subprocess.run(command, env=environment, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--compiling", action="store_true", help="time only the first run")
    given = parser.parse_args()
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        release = (given.release or extract(Path(folder))).resolve()
        if given.compiling:
            old, new = first_run(release), first_run(ROOT)
            print(f"First run: {duration(old)} then, {duration(new)} now, {old / new:.2f} times")
            return
        heads = "Job", "Release (a subject and pair)", "Now", "Ratio", "Distance in SE"
        print_row(heads, header=True)
        with fitter(release) as old_fit, fitter(ROOT) as new_fit:
            for name in given.jobs or [name for name in JOBS if name != "signs"]:
                compare(name, [old_fit, new_fit], given.repeats)


if __name__ == "__main__":
    main()
