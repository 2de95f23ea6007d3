"""The other batch systems that dask-jobqueue knows. We leave their submission to it."""

import asyncio
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from plhpc.execution.clusters.launcher import LaunchError
from plhpc.execution.clusters.queues.base import JobRequest, Listing, Queue
from plhpc.execution.clusters.queues.job_classes import Job
from plhpc.execution.clusters.queues.refusals import refusal
from plhpc.execution.clusters.queues.shell import Shell


class Untested(Queue):
    watched = False

    def __init__(self, name: str, job_class: type[Job]) -> None:
        self.name, self.job_class = name, job_class

    def options(self, request: JobRequest) -> dict[str, Any]:
        options = super().options(request)
        if self.name == "htcondor":
            pairs = (line.partition("=") for line in request.directives)
            return {"job_extra_directives": {key.strip(): value.strip() for key, _, value in pairs}}
        if self.name == "lsf":
            options["walltime"] = options["walltime"].rpartition(":")[0]
        if self.name != "moab":
            options["project"] = options.pop("account")
        return options

    def submit(self, shell: Shell, job: Job, script: Path, avoid: Collection[str] = ()) -> str:
        try:
            asyncio.run(job.start())
        except (OSError, RuntimeError, ValueError) as error:
            # dask-jobqueue's message goes on from the command to what it printed.
            words = " ".join(str(error).rpartition("stdout:")[2].replace("stderr:", "").split())
            raise refusal(f"{self.submit_program} said: {words}") from None
        return str(job.job_id)

    def listings(
        self, shell: Shell, label: str, ids: Collection[str], owner: str = ""
    ) -> dict[str, Listing]:
        raise LaunchError(f"plhpc cannot read the queue of {self.name}.")

    def search(self, shell: Shell, label: str, queue: str | None = None) -> list[str]:
        raise LaunchError(f"plhpc cannot read the queue of {self.name}.")

    def node_prefixes(self, cores: int) -> list[list[str]]:
        raise LaunchError(f"plhpc cannot start workers inside a job of {self.name}.")


class GridEngine(Untested):
    def options(self, request: JobRequest) -> dict[str, Any]:
        """Ask for slots and memory by their usual names, unless the directives use the site's."""
        directives = list(request.directives)
        if request.cores > 1 and not any(line.startswith("-pe") for line in directives):
            directives.append(f"-pe smp {request.cores}")
        options = super().options(request) | {"job_extra_directives": directives}
        if not any(re.search(r"(mem\w*|rss)=", line) for line in directives):
            options["resource_spec"] = f"mem_free={-(-request.memory // request.cores // 2**20)}M"
        return options
