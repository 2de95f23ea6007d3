"""PBS Professional and OpenPBS, and Torque, which asks for resources in an older syntax."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from dask_jobqueue.pbs import PBSJob, pbs_format_bytes_ceil

from plhpc.execution.clusters.launcher import JobState
from plhpc.execution.clusters.queues.base import JobRequest, Listing, Queue, complaint, run_command

_OVER = {"C", "F", "X"}
_STATES = {"R": JobState("running"), "B": JobState("running"), "E": JobState("ending")}
_GONE_STATUSES = (35, 153)  # how qstat exits when asked about a finished or an unknown job


def parse_qstat(text: str) -> dict[str, Listing]:
    """Read the output of `qstat -f`, in which long values continue after a newline and a tab."""
    listings = {}
    for record in re.split(r"(?m)^Job Id:\s*", text)[1:]:
        unwrapped = re.sub(r"\n\t(?![\w.]+ = )", "", record)
        fields = dict(re.findall(r"(?m)^\s+([\w.]+) = (.*)$", unwrapped))
        code, comment = fields.get("job_state", ""), fields.get("comment", "")
        if code not in _OVER:
            waiting = JobState("stuck" if "Can Never Run" in comment else "queued", comment)
            number = re.split(r"\D", record, maxsplit=1)[0]
            listings[number] = Listing(fields.get("Job_Name", ""), _STATES.get(code, waiting))
    return listings


def _allocated_hosts() -> list[str]:
    """A host for each line of the node file. The first is the one that runs the job's script."""
    node_file = os.environ.get("PBS_NODEFILE")
    return Path(node_file).read_text(encoding="utf-8").split() if node_file else ["localhost"]


class Pbs(Queue):
    name = "pbs"
    job_class = PBSJob
    reserved = r"-[NJtIz]"
    timed = r"\bwalltime="

    def options(self, request: JobRequest) -> dict[str, Any]:
        memory = pbs_format_bytes_ceil(request.memory).lower()
        return super().options(request) | {
            "resource_spec": f"select={request.nodes}:ncpus={request.cores}:mem={memory}",
            "job_extra_directives": ["-j oe", *request.directives],
        }

    def listings(self, ids: Collection[str]) -> dict[str, Listing]:
        if not ids:
            return {}
        done = run_command(["qstat", "-f", *ids])
        if done.returncode not in (0, *_GONE_STATUSES):
            raise complaint(done)
        return parse_qstat(done.stdout)

    def node_prefixes(self, cores: int) -> list[list[str]]:
        # The node file has a line for each chunk of the select statement.
        others = range(1, len(_allocated_hosts()))
        return [[], *(["pbsdsh", "-n", str(index), "--"] for index in others)]


class Torque(Pbs):
    name = "torque"

    def options(self, request: JobRequest) -> dict[str, Any]:
        memory = pbs_format_bytes_ceil(request.memory * request.nodes).lower()  # of the whole job
        resources = f"nodes={request.nodes}:ppn={request.cores},mem={memory}"
        return super().options(request) | {"resource_spec": resources}

    def node_prefixes(self, cores: int) -> list[list[str]]:
        # The node file has a line for each core.
        others = list(dict.fromkeys(_allocated_hosts()))[1:]
        return [[], *(["pbsdsh", "-h", host] for host in others)]
