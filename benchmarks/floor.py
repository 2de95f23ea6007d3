"""How far a Newton pass over an ordinal pair is above the processor's arithmetic floor.

    python -m benchmarks.floor

The floor is the arithmetic that a pass cannot avoid on the nodes that it visits, at the highest
rate of multiply-adds that this processor sustains. Loads, stores, comparisons, finding the mode
and laying the lattice all count as free.
"""

import ctypes
from functools import partial
from typing import Any

import numba
import numpy as np
import pandas as pd

import plhpc
from benchmarks.studies import COVARIATES, diabetes, trends
from benchmarks.timing import hardware, print_row, timed
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.estimation.newton import solve
from plhpc.models.compiled.lanes import WIDTH, Lanes, fill, total
from plhpc.models.compiled.tables import Table, call
from plhpc.models.mixed.densities import fields, logit
from plhpc.options import FitOptions

EXP, LOG, DIVIDE = 17, 22, 8  # in multiply-adds, at full double precision
BAND = 9  # the fewest nodes that a normal weight spans


@numba.njit
def _multiply_add(rounds: int, x: float, chains: int) -> float:
    a, b, c, d, e = fill(x), fill(2 * x), fill(3 * x), fill(4 * x), fill(5 * x)
    f, g, h, i, j = a + 5.0, b + 5.0, c + 5.0, d + 5.0, e + 5.0
    if chains == 5:
        for _ in range(rounds):
            a, b, c, d, e = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x
        return total(a + b + c + d + e)
    for _ in range(rounds):
        a, b, c, d, e = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x
        f, g, h, i, j = f * x + x, g * x + x, h * x + x, i * x + x, j * x + x
    return total(a + b + c + d + e + f + g + h + i + j)


def peak_rate() -> float:
    """Multiply-adds a second.

    Too few chains wait for their own last results, and too many overflow the registers.
    """
    rounds = 2_000_000
    return max(
        chains * WIDTH * rounds / timed(partial(_multiply_add, rounds, 0.5, chains), 0.5)[0]
        for chains in (5, 10)
    )


def counting_density(orders: list[int]) -> Any:
    """The logit density, which also notes the order of derivative of each call."""
    address, note = logit.density.address, ctypes.CFUNCTYPE(None, ctypes.c_int64)(orders.append)

    @numba.cfunc(fields.DENSITY)
    def density(terms: Table, rows: int, shaped: int, order: int) -> Lanes:
        note(order)
        return call(address, (terms, rows, shaped, order))

    return density


def lattice_operations(nodes: float, p: float, visits: int) -> float:
    """For one subject, with `nodes` for each outcome and p parameters in each."""
    link = visits * (EXP + DIVIDE + 22) + LOG
    own_block = visits * (2 * p + 8) + (p + 2) * (p + 3) / 2 + p
    lattice = np.pi / 4 * nodes**2 * (EXP + p + 11)  # the nodes with weight fill an ellipse
    between = nodes * (p + 1) * (p + 2)
    return 2 * nodes * (link + own_block) + lattice + between


def factorised_operations(nodes: float, p: float, visits: int) -> float:
    """The same with two effects an outcome. The first has 3 entries of L, and the second 7."""
    link = visits * (EXP + DIVIDE + 22) + LOG + EXP
    rows = visits * (2 * p + 7 + 9)  # scores, derivatives in b, and weighted second derivatives
    own_blocks = sum(k * (k + 3) / 2 for k in (p + 3, p + 7))
    between, products = (p + 3) * (p + 7), (2 * p + 21) * BAND
    return nodes * (2 * (link + rows) + own_blocks + between + products)


def measure(title: str, spec: plhpc.Mixed, frame: pd.DataFrame, rate: float) -> None:
    prepared = prepare(frame, DataOptions(subject="id"), spec.requests(), FitOptions())
    objective = spec.bind(prepared.layout, FitOptions()).objective(0, prepared.sample(0))
    solution = solve(objective.evaluate, objective.start(), objective.finest)
    likelihood, subjects = objective.likelihood, frame.id.nunique()
    one_pass = partial(objective.evaluate, solution.theta, solution.probe.level)
    seconds = timed(one_pass, 1.0)[0] / subjects

    orders: list[int] = []
    counting = counting_density(orders)
    likelihood._records["density"] = counting.address
    one_pass()
    nodes = orders.count(2) / len(likelihood.packed.spans) / 2  # each call fills all the lanes
    count = factorised_operations if likelihood.factorised else lattice_operations
    needed = count(nodes, likelihood.own / 2, len(frame) // subjects)
    times = f"{1e6 * needed / rate:.2f} µs", f"{1e6 * seconds:.2f} µs"
    print_row([title, f"{nodes:.0f}", f"{needed:,.0f}", *times, f"{seconds * rate / needed:.1f}"])


def main() -> None:
    rate = peak_rate()
    print(f"{hardware()}\nPeak: {rate / 1e9:.0f} billion multiply-adds a second\n")
    heads = "Pair", "Nodes an outcome", "Multiply-adds", "Floor", "Measured", "Ratio"
    print_row(heads, header=True)
    signs = plhpc.Mixed({"ldl": "ordinal", "hba1c": "ordinal"}, fixed=" + ".join(COVARIATES))
    measure("Intercepts, 2 visits", signs, diabetes(), rate)
    slopes = plhpc.Mixed({"o0": "ordinal", "o1": "ordinal"}, fixed="time + age", random="1 + time")
    measure("Slopes, 6 visits", slopes, trends(1000, 2), rate)


if __name__ == "__main__":
    main()
