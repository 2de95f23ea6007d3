"""Slurm."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMJob

from plhpc.execution.clusters.launcher import JobState
from plhpc.execution.clusters.queues.base import JobRequest, Listing, Queue, complaint, run_command

_WAITING = {"PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "SUSPENDED"}
_OVER = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
# By default Slurm accepts a job that breaks a limit, and leaves it pending for ever.
_HOPELESS = re.compile(
    r"PartitionTimeLimit|PerJob|Invalid(Account|QOS)|NeverSatisfied|launch failed requeued held"
)


def _state(code: str, reason: str) -> JobState:
    if code in _WAITING:
        hopeless = _HOPELESS.search(reason)
        return JobState("stuck" if hopeless else "queued", "" if reason == "None" else reason)
    return JobState("ending" if code == "COMPLETING" else "running")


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

    def objection(self, script: Path) -> str | None:
        done = run_command(["sbatch", "--test-only", script.name], cwd=script.parent)
        return str(complaint(done)) if done.returncode else None

    def listings(self, ids: Collection[str]) -> dict[str, Listing]:
        if not ids:
            return {}
        done = run_command(
            ["squeue", "--noheader", "--all", f"--jobs={','.join(ids)}", "--format=%i|%T|%r|%j"]
        )
        if done.returncode and "Invalid job id" not in done.stderr:
            raise complaint(done)
        rows = (line.split("|", 3) for line in done.stdout.splitlines() if line.count("|") >= 3)
        return {
            job_id: Listing(label, _state(code, reason))
            for job_id, code, reason, label in rows
            if code not in _OVER
        }

    def node_prefixes(self, cores: int) -> list[list[str]]:
        step = ["srun", "--overlap", "--nodes=1", "--ntasks=1", f"--cpus-per-task={cores}"]
        nodes = int(os.environ.get("SLURM_JOB_NUM_NODES", "1"))
        return [[*step, f"--relative={node}"] for node in range(nodes)]
