"""Where the time of each `plhpc.fit` call in the comparison goes.

python -m benchmarks.peers.profile
"""

import pkgutil
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import plhpc
from benchmarks.peers.cases import BINARY, ORDINAL, PAIR, Case
from benchmarks.studies import DIABETES_SUBJECTS
from benchmarks.timing import duration, hardware, print_row

REPEATS = 50
KERNEL = "Kernel"
PARTS = {
    KERNEL: "plhpc.models.mixed.kernel.integrate.integrate",
    "Rest of the subfit": "plhpc.fitting.tasks.subfit",
    "Checks and design": "plhpc.fitting.run.prepare",
    "Reducer": "plhpc.fitting.reducer.reduce_whole",
    "Checks of the fit": "plhpc.result.result.cautions",
}


def profile(case: Case) -> list[str]:
    """Timers around a few large calls, since a tracing profiler inflates Python's share."""
    seconds, calls = Counter[str](), Counter[str]()

    def counting(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start, answer = time.perf_counter(), function(*arguments)
            seconds[part] += time.perf_counter() - start
            calls[part] += 1
            return answer

        return call

    frame, table = case.data(DIABETES_SUBJECTS), counting("Table", lambda fit: fit.estimates)
    plhpc.fit(case.model, frame, subject="id")
    with ExitStack() as patches:
        for part, name in PARTS.items():
            patches.enter_context(patch(name, counting(part, pkgutil.resolve_name(name))))
        start = time.perf_counter()
        for _ in range(REPEATS):
            table(plhpc.fit(case.model, frame, subject="id"))
        whole = time.perf_counter() - start
    seconds["Rest of the subfit"] -= seconds[KERNEL]
    parts = [*(seconds[part] for part in (*PARTS, "Table")), whole - seconds.total()]
    shares = [f"{part / whole:.0%}" for part in parts]
    return [case.title, duration(whole / REPEATS), f"{calls[KERNEL] // REPEATS}", *shares]


if __name__ == "__main__":
    print(hardware(), end="\n\n")
    print_row(["Fit", "Mean time", "Passes", *PARTS, "Table", "Job and graph"], header=True)
    for case in (BINARY, ORDINAL, PAIR):
        print_row(profile(case))
