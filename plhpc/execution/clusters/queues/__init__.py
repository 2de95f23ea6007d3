"""The batch systems, by the name that a config gives them."""

from plhpc.execution.clusters.queues.base import JobRequest, Listing, Queue
from plhpc.execution.clusters.queues.job_classes import HTCondorJob, LSFJob, MoabJob, OARJob, SGEJob
from plhpc.execution.clusters.queues.pbs import Pbs, Torque
from plhpc.execution.clusters.queues.shell import Shell
from plhpc.execution.clusters.queues.slurm import Slurm
from plhpc.execution.clusters.queues.untested import GridEngine, Untested

__all__ = ["QUEUES", "JobRequest", "Listing", "Queue", "Shell"]

QUEUES: dict[str, Queue] = {
    queue.name: queue
    for queue in (
        Slurm(),
        Pbs(),
        Torque(),
        GridEngine("sge", SGEJob),
        Untested("lsf", LSFJob),
        Untested("moab", MoabJob),
        Untested("oar", OARJob),
        Untested("htcondor", HTCondorJob),
    )
}
