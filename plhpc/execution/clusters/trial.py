"""One trial of a cluster: start tiny workers as a run would, and ask each a few questions.

`python -m ...trial CONFIG FOLDER SECONDS` does it inside a job, and leaves its verdict in FOLDER.
"""

import importlib
import os
import socket
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from plhpc.errors import PlhpcError
from plhpc.execution.clusters.backend import Backend, Workers
from plhpc.execution.clusters.config import JobCount
from plhpc.execution.clusters.factory import choose_cluster
from plhpc.execution.clusters.jobqueue import JobQueue
from plhpc.execution.clusters.logs import BrokenLink, Link
from plhpc.execution.clusters.session import Session
from plhpc.store.files import exists_fresh, write_json

MODULE = "plhpc.execution.clusters.trial"
VERDICT_FILE = "verdict.json"

_LONGEST_WALLTIME = 900
_SECOND_NODE_SECONDS = 120
_NEEDED = ("numba", "scipy.linalg", "zarr")


class OutOfTime(PlhpcError):
    """The doctor's time ran out. The message says what it was waiting for."""


@dataclass(frozen=True)
class Verdict:
    hosts: list[str] = field(default_factory=list)
    """Where workers passed."""
    python: str = ""
    broken: Link | None = None
    evidence: str = ""
    """Why that link is broken or, if none is, what was still awaited when time ran out."""


def shrunk(batch: JobQueue, jobs: int) -> JobQueue:
    """Give the same cluster with a few short jobs of one core."""
    config = batch.config
    walltime = min(config.driver.walltime or config.walltime, _LONGEST_WALLTIME)
    tiny = {
        "cores": 1,
        "memory": batch.worker_memory,
        "walltime": min(config.walltime, _LONGEST_WALLTIME),
        "jobs": JobCount(min=jobs, max=jobs),
        "driver": config.driver.model_copy(update={"walltime": walltime}),
    }
    return replace(batch, config=config.model_copy(update=tiny), trial=True)


def nodes_for_submitted_trial(batch: JobQueue) -> int:
    return min(2, batch.config.jobs.max) if batch.config.single_allocation else 1


def run_trial(
    backend: Backend, directory: Path, tell: Callable[[str], None], deadline: float
) -> Verdict:
    """Try as many workers as `backend` has jobs, by a deadline on the monotonic clock."""
    jobs = backend.config.jobs.max if isinstance(backend, JobQueue) else 1

    def wait_until(condition: Callable[[], object]) -> None:
        while not condition():
            tell(line := workers.check())
            if time.monotonic() > deadline:
                raise OutOfTime(line)
            time.sleep(0.25)

    try:
        with backend.connect(directory) as workers:
            wait_until(lambda: _usable(workers))
            # A second node may be long in coming, but one that has come must be heard out.
            enough = min(time.monotonic() + _SECOND_NODE_SECONDS, (time.monotonic() + deadline) / 2)
            wait_until(lambda: len(_usable(workers)) >= jobs or _overdue(workers, enough))
            questions = [directory / os.urandom(8).hex() for _ in _usable(workers)[:jobs]]
            answers = []
            for question, address in zip(questions, _usable(workers), strict=False):
                question.write_text("?", encoding="ascii")
                answers.append(workers.client.submit(_answer, question, workers=[address]))
            wait_until(lambda: all(answer.done() for answer in answers))
            try:
                replies = [answer.result(timeout=60) for answer in answers]
            except Exception as error:  # such as a library that crashes on this processor
                return Verdict(broken="Python environment", evidence=f"A test task failed: {error}")
    except BrokenLink as broken:
        return Verdict(broken=broken.link, evidence=broken.evidence)
    except OutOfTime as waiting:
        return Verdict(evidence=str(waiting) or "no worker")
    for question, reply in zip(questions, replies, strict=False):
        if reply.broken:
            return reply
        if not exists_fresh(question.with_suffix(".answered")):
            unseen = f"What {reply.hosts[0]} wrote cannot be seen from here."
            return Verdict(broken="shared file system", evidence=unseen)
    return Verdict(sorted({reply.hosts[0] for reply in replies}), replies[0].python)


def _usable(workers: Workers) -> list[str]:
    """List the workers whose connections have been tried in each direction."""
    if isinstance(workers, Session):
        return [worker.address for worker in workers.snapshot().workers if worker.reached]
    return list(workers.client.nthreads())


def _overdue(workers: Workers, enough: float) -> bool:
    return time.monotonic() > enough and 0 < len(_usable(workers)) == len(workers.client.nthreads())


def _answer(question: Path) -> Verdict:
    """On a worker, use the folder and the libraries as a run would."""
    host = socket.gethostname()
    try:
        exists_fresh(question)  # or else NFS may not show it
        question.replace(question.with_suffix(".answered"))
    except OSError as error:
        return Verdict(broken="shared file system", evidence=f"On {host}: {error}.")
    try:
        for module in _NEEDED:
            importlib.import_module(module)
    except ImportError as error:
        return Verdict(broken="Python environment", evidence=f"On {host}: {error}.")
    return Verdict([host], sys.executable)


def main(config: str, directory: Path, seconds: float) -> None:
    batch = choose_cluster(config)
    assert isinstance(batch, JobQueue)
    tiny = shrunk(batch, nodes_for_submitted_trial(batch))
    try:
        verdict = run_trial(tiny, directory, lambda line: None, time.monotonic() + seconds)
    except PlhpcError as error:  # such as a node with no sbatch, or without the named interface
        link: Link = "submission" if "PATH" in str(error) else "network"
        verdict = Verdict(broken=link, evidence=str(error))
    write_json(directory / VERDICT_FILE, asdict(verdict))


if __name__ == "__main__":
    # By its own name, so that workers are sent a reference to `_answer` and not a copy of it.
    importlib.import_module(MODULE).main(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))
