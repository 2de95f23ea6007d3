"""Putting one job in a queue, with its script and its id on record."""

import shlex
import time

from plhpc.execution.clusters.job_log import LoggedJob, read_job_log, record
from plhpc.execution.clusters.launcher import LaunchError, NoAnswer
from plhpc.execution.clusters.logs import this_user
from plhpc.execution.clusters.queues import Shell
from plhpc.execution.clusters.queues.base import job_number
from plhpc.execution.clusters.queues.job_classes import Job
from plhpc.execution.clusters.scripts import Scripts


def write_script(scripts: Scripts, name: str, text: str) -> None:
    try:
        (scripts.logs / f"{name}.sh").write_text(text, encoding="utf-8")
    except OSError as error:
        raise LaunchError(f"Cannot write in {scripts.logs}: {error.strerror}.") from None


def log_job(scripts: Scripts, name: str, job_id: str) -> LoggedJob:
    scheduler = scripts.config.scheduler
    entry = LoggedJob(name, scheduler, job_id, scripts.label, this_user(), time.time())
    record(scripts.logs, entry)
    return entry


def enqueue(shell: Shell, scripts: Scripts, name: str, job: Job, script: str) -> LoggedJob:
    """Queue one job in a single attempt, keeping its script and its id in the logs folder."""
    system, queue = scripts.config.system, scripts.config.driver.queue or scripts.config.queue
    write_script(scripts, name, script)
    try:
        job_id = system.submit(shell, job, scripts.logs / f"{name}.sh")
    except NoAnswer as error:
        known = {job_number(entry.id) for entry in read_job_log(scripts.logs)}
        try:
            found = system.search(shell, scripts.label, queue)
        except LaunchError:
            raise NoAnswer(f"{error} Look in the queue for a job named {scripts.label}.") from None
        if not (job_id := next((key for key in found if job_number(key) not in known), "")):
            raise
    try:
        return log_job(scripts, name, job_id)
    except OSError as error:
        fault = f"Cannot write in {scripts.logs}: {error.strerror}."
        try:
            system.cancel(shell, [job_id])
        except LaunchError:
            fault += f" Run: {shlex.join(system.cancel_command([job_id]))}"
        raise LaunchError(fault) from None
