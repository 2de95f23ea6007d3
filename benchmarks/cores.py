"""What a second core is worth here: subfits in separate processes that share nothing at all.

    python -m benchmarks.cores

No scheduler can gain more from a second worker than this.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import plhpc
from benchmarks.studies import COVARIATES, diabetes
from benchmarks.subfits import subfit
from benchmarks.timing import hardware, timed


def rate(_: int) -> float:
    """Subfits a second, at the size of an automatic partition."""
    spec = plhpc.Mixed({"ldl": "ordinal", "hba1c": "ordinal"}, fixed=" + ".join(COVARIATES))
    return 1 / timed(subfit(spec, diabetes(20_000)), budget=10)[0]


def total_rate(processes: int) -> float:
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        return sum(pool.map(rate, range(processes)))


if __name__ == "__main__":
    print(hardware())
    print(f"Two processes against one: {total_rate(2) / total_rate(1):.2f} times as fast")
