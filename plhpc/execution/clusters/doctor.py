"""Tries a cluster with one tiny job, link by link."""

import importlib
import os
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from plhpc.errors import FitError, InputError
from plhpc.execution.clusters.backend import Backend
from plhpc.execution.clusters.config import JobCount
from plhpc.execution.clusters.jobqueue import JobQueue
from plhpc.execution.clusters.launcher import LaunchError
from plhpc.execution.clusters.logs import BrokenLink, Link, make_logs_folder

_LONGEST_WALLTIME = 600
_NEEDED = ("numba", "scipy.linalg", "zarr")
_LINKS: tuple[Link, ...] = ("submission", "shared file system", "Python environment", "network")


@dataclass(frozen=True)
class Diagnosis:
    findings: dict[str, str]
    """What became of each link, and of any further check."""
    fault: FitError | None


@dataclass(frozen=True)
class _Reply:
    host: str
    python: str
    import_fault: str
    file_fault: str
    submit_fault: str


def examine(backend: Backend, near: Path, tell: Callable[[str], None]) -> Diagnosis:
    """Try `backend` from a temporary folder inside `near`, which stays if something is wrong."""
    try:
        directory = Path(tempfile.mkdtemp(prefix="plhpc-doctor-", dir=near)).absolute()
    except OSError as error:
        raise InputError(f"Cannot write in {near}: {error.strerror}. Give another --out.") from None
    one_job = isinstance(backend, JobQueue) and backend.config.single_allocation
    findings: dict[str, str] = dict.fromkeys(_LINKS, "ok")
    fault = None
    try:
        reply = _send_job(backend, directory, tell)
        findings["Python environment"] = f"ok: {reply.python} on {reply.host}"
        findings["shared file system"] = f"ok: {directory.parent}"
        if reply.submit_fault:
            findings["submitting from a node"] = (
                f"not possible, so plhpc submit needs single_allocation. {reply.submit_fault}"
            )
    except BrokenLink as broken:
        if one_job and broken.link == "network":
            findings["network"] = "nodes cannot reach this machine; single_allocation needs no more"
        else:
            fault = broken
            findings |= dict.fromkeys(_LINKS[_LINKS.index(broken.link) :], "not tried")
            findings[broken.link] = "BROKEN"
    finally:
        if fault is None or not any(directory.glob("*/*")):
            shutil.rmtree(directory, ignore_errors=True)
    return Diagnosis(findings, fault)


def _send_job(backend: Backend, directory: Path, tell: Callable[[str], None]) -> _Reply:
    batch = backend if isinstance(backend, JobQueue) else None
    if batch is not None:
        _test_submit(batch, directory)
        backend = _shrunk(batch)
    token = os.urandom(8).hex()
    (directory / "question").write_text(token, encoding="ascii")
    submitter = batch if batch and not batch.config.single_allocation else None
    with backend.connect(directory) as workers:
        answer = workers.client.submit(_answer, directory, submitter)
        while not answer.done():
            tell(workers.check())
            time.sleep(0.25)
        try:
            reply: _Reply = answer.result()
        except Exception as error:  # such as a library that crashes the worker on this processor
            raise BrokenLink("Python environment", f"The test task failed: {error}") from None
    if reply.file_fault:
        raise BrokenLink("shared file system", f"On {reply.host}: {reply.file_fault}.")
    if not (directory / token).exists():
        raise BrokenLink("shared file system", f"What {reply.host} wrote cannot be seen from here.")
    if reply.import_fault:
        raise BrokenLink("Python environment", f"On {reply.host}: {reply.import_fault}.")
    return reply


def _test_submit(batch: JobQueue, directory: Path) -> None:
    """Ask whether the queue would take the full-size jobs, of which a tiny one says nothing."""
    scripts, system = batch.scripts(directory), batch.config.system
    try:
        batch.require_submission()
        trials = {}
        if not batch.config.single_allocation:
            trials["worker"] = scripts.worker_job("worker-1").job_script()
        if system.watched:
            trials["driver"] = scripts.driver_job("driver-1", ["--version"], [])[1]
        for role, script in trials.items():
            path = make_logs_folder(directory) / f"trial-{role}.sh"
            path.write_text(script, encoding="utf-8")
            if objection := system.objection(path):
                raise LaunchError(f"The {role} job, {path}, would be refused. {objection}")
    except (InputError, LaunchError) as error:
        raise BrokenLink("submission", str(error)) from None


def _shrunk(batch: JobQueue) -> JobQueue:
    tiny = {
        "cores": 1,
        "memory": batch.worker_memory,
        "walltime": min(batch.config.walltime, _LONGEST_WALLTIME),
        "jobs": JobCount(min=1, max=1),
        "single_allocation": False,
    }
    return replace(batch, config=batch.config.model_copy(update=tiny))


def _answer(directory: Path, submitter: JobQueue | None) -> _Reply:
    """On the worker: use the libraries, the folder and the queue as a run would."""
    import_fault = file_fault = submit_fault = ""
    try:
        for module in _NEEDED:
            importlib.import_module(module)
    except ImportError as error:
        import_fault = str(error)
    try:
        question = directory / "question"
        question.replace(directory / question.read_text(encoding="ascii"))
    except OSError as error:
        file_fault = str(error)
    if submitter is not None and submitter.config.system.watched:
        system = submitter.config.system
        if shutil.which(system.submit_program) is None:
            submit_fault = f"{system.submit_program} is not on its PATH."
        else:
            submit_fault = system.objection(make_logs_folder(directory) / "trial-worker.sh") or ""
    return _Reply(socket.gethostname(), sys.executable, import_fault, file_fault, submit_fault)
