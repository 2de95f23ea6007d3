"""How much of the cluster a run held and used, and what to ask for next time."""

import math

from plhpc.execution.clusters.config import QueueConfig
from plhpc.execution.clusters.supervision.snapshot import Usage
from plhpc.execution.clusters.values import as_clock
from plhpc.tables.display import duration, storage

USAGE_FILE = "usage.txt"

_MARGIN = 1.5
_GOOD_SHARE = 0.5  # of the workers' time, which the advice aims to keep busy
_SHORTEST_WALLTIME = 600
_LEAST_WORKER_BYTES = 500e6  # enough to compile the kernels


def describe_usage(usage: Usage, config: QueueConfig) -> str:
    """Say it in two sentences, or in none if no task was done."""
    if not (usage.held and usage.used):
        return ""
    held, used = usage.held / 3600, min(usage.used, usage.held) / 3600
    busy = min(usage.most_busy, usage.used / (_GOOD_SHARE * usage.elapsed))
    jobs = min(max(1, math.ceil(busy / config.cores)), config.jobs.max)
    cores = min(config.cores, max(1, math.ceil(busy)))
    memory = cores * max(_MARGIN * usage.peak_memory, _LEAST_WORKER_BYTES)
    seconds = _MARGIN * max(usage.elapsed, usage.used / (jobs * cores))
    if not config.single_allocation:  # where a job that ends is replaced
        seconds = min(seconds, max(config.walltime, 2 * _MARGIN * usage.longest_task))
    walltime = _SHORTEST_WALLTIME * math.ceil(seconds / _SHORTEST_WALLTIME)
    return (
        f"Workers held {_hours(held)} core-hours and spent {_hours(used)} ({used / held:.0%}) in "
        f"tasks; the longest took {duration(usage.longest_task)}, and the largest worker had "
        f"{storage(usage.peak_memory)}. For a run like this, ask for jobs = {jobs}, "
        f'cores = {cores}, memory = "{math.ceil(memory / 2**30)}GiB" and '
        f'walltime = "{as_clock(walltime)}".'
    )


def _hours(hours: float) -> str:
    return f"{hours:,.0f}" if hours >= 10 else f"{hours:.{1 - math.floor(math.log10(hours))}f}"
