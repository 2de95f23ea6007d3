"""The other batch systems that dask-jobqueue knows. We leave their submission to it."""

import asyncio
from collections.abc import Collection
from pathlib import Path
from typing import Any

from dask_jobqueue.core import Job

from plhpc.execution.clusters.launcher import LaunchError
from plhpc.execution.clusters.queues.base import JobRequest, Listing, Queue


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

    def submit(self, job: Job, script: Path) -> str:
        try:
            asyncio.run(job.start())
        except (OSError, RuntimeError, ValueError) as error:
            raise LaunchError(str(error)) from None
        return str(job.job_id)

    def listings(self, ids: Collection[str]) -> dict[str, Listing]:
        raise LaunchError(f"plhpc cannot read the queue of {self.name}.")

    def node_prefixes(self, cores: int) -> list[list[str]]:
        raise LaunchError(f"plhpc cannot start workers inside a job of {self.name}.")
