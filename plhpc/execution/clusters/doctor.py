"""Tries a cluster link by link, first as `fit` would use it and then as `submit` would."""

import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from plhpc.errors import FitError, InputError
from plhpc.execution.clusters import trial
from plhpc.execution.clusters.backend import Backend
from plhpc.execution.clusters.cancellation import cancel_jobs
from plhpc.execution.clusters.enqueueing import enqueue
from plhpc.execution.clusters.job_log import LoggedJob, live_jobs
from plhpc.execution.clusters.jobqueue import JobQueue
from plhpc.execution.clusters.launcher import LaunchError
from plhpc.execution.clusters.logs import (
    BrokenLink,
    Link,
    diagnose,
    log_path,
    logs_folder,
    make_logs_folder,
)
from plhpc.execution.clusters.queues import Shell
from plhpc.execution.clusters.trial import VERDICT_FILE, Verdict, run_trial, shrunk
from plhpc.execution.signals import interruptible, uninterrupted
from plhpc.store.files import read_json

_LINKS: tuple[Link, ...] = ("submission", "shared file system", "Python environment", "network")
_SUBMIT = "plhpc submit"
_CLEANING_SECONDS = 60
_LONGEST_PAUSE = 30


@dataclass(frozen=True)
class Diagnosis:
    findings: dict[str, str]
    """What became of each link, and of any further check."""
    fault: FitError | None


def examine(
    backend: Backend, near: Path, tell: Callable[[str], None], seconds: float = 900
) -> Diagnosis:
    """Try `backend` from a temporary folder inside `near`, which stays if something is wrong."""
    try:
        directory = Path(tempfile.mkdtemp(prefix="plhpc-doctor-", dir=near)).absolute()
    except OSError as error:
        raise InputError(f"Cannot write in {near}: {error.strerror}. Give another --out.") from None
    keep = False
    with interruptible():
        try:
            diagnosis = _examine(backend, directory, tell, time.monotonic() + seconds)
            keep = diagnosis.fault is not None and any(directory.glob("*/*"))
        finally:
            with uninterrupted():
                # PBS copies a job's output back after it ends, and mails its owner if it cannot.
                shell = Shell()
                shell.deadline = shell.now() + _CLEANING_SECONDS
                cancel_jobs(shell, logs_folder(directory))
                if not keep:
                    shutil.rmtree(directory, ignore_errors=True)
    return diagnosis


def _examine(
    backend: Backend, directory: Path, tell: Callable[[str], None], deadline: float
) -> Diagnosis:
    if not isinstance(backend, JobQueue):
        return _judge(run_trial(backend, directory, tell, deadline), directory)
    if objection := _objection(backend, directory):
        return _judge(Verdict(broken="submission", evidence=objection), directory)
    if backend.config.single_allocation:
        return _judge(_submit_trial(backend, directory, tell, deadline), directory)

    first = _judge(run_trial(shrunk(backend, 2), directory, tell, deadline), directory)
    if first.fault or not backend.config.system.watched:
        return first
    verdict = _submit_trial(backend, directory, tell, deadline)
    if verdict.hosts:
        finding, fault = "ok: a job can queue workers and reach them", None
    elif verdict.broken == "submission":
        finding, fault = f"not possible without single_allocation. {verdict.evidence}", None
    else:
        finding = f"BROKEN: {verdict.broken}" if verdict.broken else "not tried in time"
        fault = _judge(verdict, directory).fault
    return Diagnosis(first.findings | {_SUBMIT: finding}, fault)


def _judge(verdict: Verdict, directory: Path) -> Diagnosis:
    findings: dict[str, str] = dict.fromkeys(_LINKS, "ok")
    if verdict.broken:
        findings |= dict.fromkeys(_LINKS[_LINKS.index(verdict.broken) :], "not tried")
        findings[verdict.broken] = "BROKEN"
        return Diagnosis(findings, BrokenLink(verdict.broken, verdict.evidence))
    if not verdict.hosts:
        advice = "Try again with a longer --wait, or when the queue is shorter."
        fault = FitError(f"Time ran out with {verdict.evidence}. {advice}")
        return Diagnosis(dict.fromkeys(_LINKS, "not tried in time"), fault)
    hosts = " and ".join(verdict.hosts)
    findings["shared file system"] = f"ok: {directory.parent}"
    findings["Python environment"] = f"ok: {verdict.python} on {hosts}"
    findings["network"] = (
        f"ok: both ways between the driver, {hosts}"
        if len(verdict.hosts) > 1
        else f"ok: both ways between the driver and {hosts}; no second node was tried"
    )
    return Diagnosis(findings, None)


def _objection(batch: JobQueue, directory: Path) -> str:
    """Ask whether the queue would take the full-size jobs, of which a tiny one says nothing."""
    scripts, system = batch.scripts(directory), batch.config.system
    try:
        batch.require_submission()
        samples = {}
        if not batch.config.single_allocation:
            samples["worker"] = scripts.worker_job("worker-1").job_script()
        if system.watched:
            samples["driver"] = scripts.driver_job("driver-1", ["plhpc", "--version"], [])[1]
        for role, script in samples.items():
            path = make_logs_folder(directory) / f"sample-{role}.sh"
            path.write_text(script, encoding="utf-8")
            if objection := system.objection(Shell(), path):
                return f"The {role} job, {path}, would never run. {objection}"
    except (InputError, LaunchError) as error:
        return str(error)
    return ""


def _submit_trial(
    batch: JobQueue, directory: Path, tell: Callable[[str], None], deadline: float
) -> Verdict:
    """Queue a driver that holds a trial of its own, and wait for its verdict."""
    scripts = shrunk(batch, trial.nodes_for_submitted_trial(batch)).scripts(directory)
    arguments = [trial.MODULE, str(batch.source), str(directory), f"{deadline - time.monotonic()}"]
    shell, name, file = Shell(), "driver-1", directory / VERDICT_FILE
    shell.deadline = deadline
    try:
        job = enqueue(shell, scripts, name, *scripts.driver_job(name, arguments, []))
    except LaunchError as error:
        return Verdict(broken="submission", evidence=str(error))
    line, pause, turn, gone = "a test of plhpc submit queued", 2.0, shell.now(), False
    while not (fields := read_json(file)):
        if gone:
            broken = diagnose(log_path(scripts.logs, name), f"Job {name} ended with no verdict")
            return Verdict(broken=broken.link, evidence=broken.evidence)
        if shell.now() > deadline:
            return Verdict(evidence=line)
        if shell.now() > turn + pause:
            with suppress(LaunchError):
                line, gone = _describe(shell, scripts.logs, job)
            turn, pause = shell.now(), min(2 * pause, _LONGEST_PAUSE)
        tell(line)
        shell.sleep(0.5)
    return Verdict(**fields)


def _describe(shell: Shell, logs: Path, job: LoggedJob) -> tuple[str, bool]:
    """Say how the test's driver stands, and whether it has left the queue."""
    if (state := live_jobs(shell, logs).get(job)) is None:
        return "a test of plhpc submit ended", True
    reason = f" ({state.reason})" if state.reason else ""
    return f"a test of plhpc submit {state.phase}{reason}", False
