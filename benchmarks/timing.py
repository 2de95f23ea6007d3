"""Warm medians, and the machine that they were taken on."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

Answer = TypeVar("Answer")


def timed(call: Callable[[], Answer], budget: float = 2.0) -> tuple[float, Answer]:
    """Median seconds of at least three calls, and as many as fit the budget, after a warm-up."""
    answer, times = call(), list[float]()
    while len(times) < 3 or sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times), answer


def duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def hardware() -> str:
    import llvmlite.binding as llvm

    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {llvm.get_host_cpu_name()}, {system}"


def print_row(cells: Sequence[object], header: bool = False) -> None:
    """One line of a Markdown table, as soon as it is known."""
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * header)
