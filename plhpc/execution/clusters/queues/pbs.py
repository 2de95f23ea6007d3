"""PBS Professional and OpenPBS, and Torque, which asks for resources in an older syntax."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from plhpc.execution.clusters.launcher import JobState, LaunchError, Phase
from plhpc.execution.clusters.logs import this_user
from plhpc.execution.clusters.queues.base import JobRequest, Listing, Queue, job_number
from plhpc.execution.clusters.queues.job_classes import PBSJob, pbs_format_bytes_ceil
from plhpc.execution.clusters.queues.shell import Shell, complaint

_CODES: dict[Phase, str] = {"running": "RB", "suspended": "SU", "ending": "E", "ended": "CFX"}
_PHASES = {code: phase for phase, codes in _CODES.items() for code in codes}
_GONE_STATUSES = (35, 153)  # how qstat exits when asked about a finished or an unknown job


def _state(fields: dict[str, str]) -> JobState:
    code, comment = fields.get("job_state", ""), fields.get("comment", "")
    if code in _PHASES:
        return JobState(_PHASES[code], host=fields.get("exec_host", "").partition("/")[0])
    holds = fields.get("Hold_Types", "n") if code == "H" else "n"
    # The server holds a job that has failed to start too often, and one that waits for another.
    if "Can Never Run" in comment or ({"s", "p"} & set(holds) and "depend" not in fields):
        return JobState("stuck", comment or "held by the server")
    return JobState("queued", comment or ("held" if code == "H" else ""))


def parse_qstat(text: str) -> dict[str, Listing]:
    """Read `qstat -f` by job number. Long values continue after a newline and a tab."""
    listings = {}
    for record in re.split(r"(?m)^Job Id:\s*", text)[1:]:
        unwrapped = re.sub(r"\n\t(?![\w.]+ = )", "", record)
        fields = dict(re.findall(r"(?m)^\s+([\w.]+) = (.*)$", unwrapped))
        listings[job_number(record)] = Listing(fields.get("Job_Name", ""), _state(fields))
    return listings


def _allocated_hosts() -> list[str]:
    """A host for each line of the node file. The first is the one that runs the job's script."""
    node_file = os.environ.get("PBS_NODEFILE")
    return Path(node_file).read_text(encoding="utf-8").split() if node_file else ["localhost"]


class Pbs(Queue):
    name = "pbs"
    job_class = PBSJob
    lag = 60  # some sites put a cache in front of qstat
    reserved = r"-[NJtIz]"
    timed = r"\bwalltime="
    _spread: tuple[str, ...] = ("-l place=scatter",)  # or else the chunks may share one host

    def options(self, request: JobRequest) -> dict[str, Any]:
        memory = pbs_format_bytes_ceil(request.memory).lower()
        directives = ["-j oe", *request.directives]
        if request.nodes > 1 and not any("place=" in line for line in directives):
            directives += self._spread
        return super().options(request) | {
            "resource_spec": f"select={request.nodes}:ncpus={request.cores}:mem={memory}",
            "job_extra_directives": directives,
        }

    def listings(
        self, shell: Shell, label: str, ids: Collection[str], owner: str = ""
    ) -> dict[str, Listing]:
        if not ids:
            return {}
        reply = shell.run(["qstat", "-f", *ids])
        # The status is that of the last job alone, so an earlier one's server may have been down.
        if reply.returncode not in (0, *_GONE_STATUSES) or "cannot connect" in reply.stderr:
            raise LaunchError(complaint(reply))
        finished = re.findall(r"(?m)^qstat: (\d+)\S* Job has finished", reply.stderr)
        found = dict.fromkeys(finished, Listing(label, JobState("ended"))) | parse_qstat(
            reply.stdout
        )
        return {key: found[job_number(key)] for key in ids if job_number(key) in found}

    def search(self, shell: Shell, label: str, queue: str | None = None) -> list[str]:
        server = ["-q", queue[queue.index("@") :]] if queue and "@" in queue else []
        reply = shell.run(["qselect", *server, "-u", this_user(), "-N", label, "-s", "HQRSTW"])
        if reply.returncode:
            raise LaunchError(complaint(reply))
        return re.findall(r"(?m)^\d+\S*$", reply.stdout)

    def node_prefixes(self, cores: int) -> list[list[str]]:
        # pbsdsh counts the lines of the node file, which has one for each MPI rank of each chunk.
        hosts = _allocated_hosts()
        others = [hosts.index(host) for host in dict.fromkeys(hosts)][1:]
        return [[], *(["pbsdsh", "-n", str(index), "--"] for index in others)]


class Torque(Pbs):
    name = "torque"
    _spread = ()

    def options(self, request: JobRequest) -> dict[str, Any]:
        memory = pbs_format_bytes_ceil(request.memory * request.nodes).lower()  # of the whole job
        resources = f"nodes={request.nodes}:ppn={request.cores},mem={memory}"
        return super().options(request) | {"resource_spec": resources}

    def node_prefixes(self, cores: int) -> list[list[str]]:
        # The node file has a line for each core.
        others = list(dict.fromkeys(_allocated_hosts()))[1:]
        return [[], *(["pbsdsh", "-h", host] for host in others)]
