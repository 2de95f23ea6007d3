"""The one import of dask-jobqueue, whose classes write each batch system's job scripts.

As it is imported, it makes Ctrl-C call `sys.exit()`. A stopped run would then report success, a
second Ctrl-C would cut the cancelling of its jobs short, and in any thread but the main one the
import would fail. So `signal.signal` does nothing meanwhile.
"""

import signal
from unittest.mock import patch

import distributed  # noqa: F401  (first, which keeps the patch brief)

with patch.object(signal, "signal"):
    from dask_jobqueue.core import Job
    from dask_jobqueue.htcondor import HTCondorJob
    from dask_jobqueue.lsf import LSFJob
    from dask_jobqueue.moab import MoabJob
    from dask_jobqueue.oar import OARJob
    from dask_jobqueue.pbs import PBSJob, pbs_format_bytes_ceil
    from dask_jobqueue.sge import SGEJob
    from dask_jobqueue.slurm import SLURMJob

__all__ = [
    "HTCondorJob",
    "Job",
    "LSFJob",
    "MoabJob",
    "OARJob",
    "PBSJob",
    "SGEJob",
    "SLURMJob",
    "pbs_format_bytes_ceil",
]
