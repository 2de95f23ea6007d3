"""Slurm."""

import math
import os
import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from plhpc.execution.clusters.launcher import JobState, LaunchError, Phase
from plhpc.execution.clusters.logs import this_user
from plhpc.execution.clusters.queues.base import SUBMIT_SECONDS, JobRequest, Listing, Queue
from plhpc.execution.clusters.queues.job_classes import Job, SLURMJob
from plhpc.execution.clusters.queues.refusals import refusal
from plhpc.execution.clusters.queues.shell import Reply, Shell, complaint

_CODES: dict[Phase, str] = {
    "queued": "PENDING CONFIGURING REQUEUED REQUEUE_HOLD REQUEUE_FED RESV_DEL_HOLD SPECIAL_EXIT",
    "suspended": "SUSPENDED STOPPED",
    "ending": "COMPLETING STAGE_OUT",
    "ended": "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED "
    "REVOKED TIMEOUT",
}
_PHASES = {code: phase for phase, codes in _CODES.items() for code in codes.split()}

# By default Slurm accepts a job that breaks a limit, and leaves it pending for ever. Limits on
# a user's or a group's total pass as other jobs end; those on the job itself do not.
_UNFIT = re.compile(
    r"Partition(TimeLimit|Config)|BadConstraints|MaxMemPerLimit|PerJob|PerNode|QOSMin|NotAllowed"
    r"|not permitted to use this partition"
)
_HOPELESS = re.compile(
    r"Invalid(Account|QOS)|NeverSatisfied|JobHoldMaxRequeue|(?i:requeued.held)|ReservationDeleted"
)

# sbatch prefers SBATCH_X to a script's "--x". These are the ones that go by other names too.
_SPELLINGS = {
    "ACCOUNT": "-A",
    "CONSTRAINT": "-C",
    "GPUS": "-G",
    "MEM_PER_CPU": "--mem",
    "MEM_PER_GPU": "--mem",
    "MEM_PER_NODE": "--mem",
    "PARTITION": "-p",
    "QOS": "-q",
    "TIMELIMIT": "-t",
}
_RESERVED_VARIABLES = {"ARRAY_INX", "CLUSTERS", "ERROR", "IGNORE_PBS", "JOB_NAME", "OUTPUT", "WAIT"}


def _listing(code: str, reason: str, partitions: str, host: str, label: str) -> Listing:
    phase = _PHASES.get(code, "running")
    if phase != "queued":
        return Listing(label, JobState(phase, code if phase == "ended" else "", host))
    # With several partitions, the reason shown is that of whichever Slurm tried last.
    unfit, several = bool(_UNFIT.search(reason)), "," in partitions
    if _HOPELESS.search(reason) or (unfit and not several):
        phase = "stuck"
    return Listing(label, JobState(phase, "" if reason == "None" else reason), unfit and several)


def _options_in(script: Path) -> set[str]:
    lines = re.findall(r"(?m)^#SBATCH(.*)", script.read_text(encoding="utf-8"))
    return set(re.findall(r"\s(--[\w-]+|-\w)", " ".join(lines)))


def _overrides(options: set[str], variable: str) -> bool:
    """Whether sbatch would let this environment variable undo what a script asks for."""
    if (name := variable.removeprefix("SBATCH_")) == variable:
        return False
    spellings = {"--" + name.lower().replace("_", "-"), _SPELLINGS.get(name)}
    return name in _RESERVED_VARIABLES or bool(spellings & options)


def _sbatch(shell: Shell, script: Path, *arguments: str) -> Reply:
    hide = partial(_overrides, _options_in(script))
    command = ["sbatch", *arguments, script.name]
    return shell.run(command, cwd=script.parent, limit=SUBMIT_SECONDS, hide=hide)


def _seconds(clock: str) -> float:
    """Read Slurm's [days-][hours:]minutes:seconds. Anything else means no limit."""
    match = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", clock)
    if match is None:
        return math.inf
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _too_long(shell: Shell, script: Path) -> LaunchError | None:
    """Compare a script's walltime with the limit of each partition that it may use."""
    text = script.read_text(encoding="utf-8")
    walltimes = re.findall(r"(?m)^#SBATCH -t (\S+)", text)
    asked = [os.environ.get("SBATCH_PARTITION", "")]
    asked += re.findall(r"(?m)^#SBATCH (?:-p|--partition)[= ]?(\S+)", text)
    reply = shell.run(["sinfo", "--noheader", "--all", "--format=%P|%l"], limit=SUBMIT_SECONDS)
    limits = {
        name: limit
        for name, default, limit in re.findall(r"(?m)^([^|*\s]+)(\*?)\|(\S+)", reply.stdout)
        if (name in asked[-1].split(",") if asked[-1] else default)
    }
    if not (walltimes and limits) or _seconds(walltimes[-1]) <= max(map(_seconds, limits.values())):
        return None
    listed = ", ".join(f"{name} ({limit})" for name, limit in limits.items())
    return LaunchError(f"A walltime of {walltimes[-1]} exceeds the time limit of {listed}.")


class Slurm(Queue):
    name = "slurm"
    job_class = SLURMJob
    reserved = r"-[JoeaM]|--(job-name|output|error|array|clusters|wait)\b(?!-)"
    timed = r"(^|\s)(-t|--time[=\s])"

    def options(self, request: JobRequest) -> dict[str, Any]:
        directives = [f"--output={request.name}.log", "--open-mode=append", *request.directives]
        if request.nodes > 1:
            # This replaces the "-n 1" above it: of two directives, Slurm takes the later.
            directives += [f"--nodes={request.nodes}", f"--ntasks={request.nodes}"]
        return super().options(request) | {"job_extra_directives": directives}

    def _send(self, shell: Shell, job: Job, script: Path, avoid: Collection[str]) -> Reply:
        if not avoid or _options_in(script) & {"-x", "--exclude", "-w", "--nodelist"}:
            return _sbatch(shell, script)
        return _sbatch(shell, script, f"--exclude={','.join(sorted(avoid))}")

    def objection(self, shell: Shell, script: Path, reason: str = "") -> LaunchError | None:
        reply = _sbatch(shell, script, "--test-only")
        if reply.returncode:
            return refusal(complaint(reply))
        # That test overlooks a partition's time limit, which a QOS or a reservation may lift.
        may_be_lifted = _options_in(script) & {"-q", "--qos", "--reservation"}
        return None if may_be_lifted and "TimeLimit" not in reason else _too_long(shell, script)

    def listings(
        self, shell: Shell, label: str, ids: Collection[str], owner: str = ""
    ) -> dict[str, Listing]:
        # Given one user, the controller sends only those jobs. Given ids, it sends them all.
        whose = [f"--user={owner or this_user()}", f"--name={label}", "--states=all"]
        reply = shell.run(["squeue", "--noheader", "--all", *whose, "--format=%i|%T|%r|%P|%N|%j"])
        if reply.returncode:
            raise LaunchError(complaint(reply))
        rows = (line.split("|", 5) for line in reply.stdout.splitlines() if line.count("|") >= 5)
        return {job_id: _listing(*fields) for job_id, *fields in rows}

    def search(self, shell: Shell, label: str, queue: str | None = None) -> list[str]:
        listings = self.listings(shell, label, ())
        return [job_id for job_id, job in listings.items() if job.state.phase != "ended"]

    def node_prefixes(self, cores: int) -> list[list[str]]:
        step = ["srun", "--overlap", "--nodes=1", "--ntasks=1", f"--cpus-per-task={cores}"]
        nodes = int(os.environ.get("SLURM_JOB_NUM_NODES", "1"))
        return [[*step, f"--relative={node}"] for node in range(nodes)]
