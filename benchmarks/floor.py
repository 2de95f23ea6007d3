"""How far one Newton pass of the ordinal pair is above the processor's arithmetic floor.

    python -m benchmarks.floor

The floor is the arithmetic that a pass cannot avoid on the nodes that it visits, at the highest
rate of multiply-adds that this processor sustains. Loads, stores, comparisons, finding the mode
and laying the lattice all count as free.
"""

import ctypes
import re
from functools import partial
from typing import Any

import numba
import numpy as np

import plhpc
from benchmarks.studies import COVARIATES, DIABETES_SUBJECTS, diabetes
from benchmarks.timing import hardware, timed
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.estimation.newton import solve
from plhpc.models.compiled.lanes import WIDTH, Lanes, fill, total
from plhpc.models.compiled.tables import Table, call
from plhpc.models.mixed.densities import fields, logit
from plhpc.models.mixed.kernel.integrate import integrate
from plhpc.models.mixed.objective import PRECISIONS
from plhpc.options import FitOptions

VISITS = 2
EXP, LOG, DIVIDE = 17, 22, 8  # in multiply-adds, at full double precision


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


def operations(nodes: float, p: float) -> float:
    """For one subject, with `nodes` for each outcome and p parameters in each."""
    link = VISITS * (EXP + DIVIDE + 22) + LOG
    own_block = VISITS * (2 * p + 8) + (p + 2) * (p + 3) / 2 + p
    lattice = np.pi / 4 * nodes**2 * (EXP + p + 11)  # the nodes with weight fill an ellipse
    between = nodes * (p + 1) * (p + 2)
    return 2 * nodes * (link + own_block) + lattice + between


def vector_share() -> str:
    """Of the kernel's floating-point instructions, those that work on whole vectors."""
    again = numba.njit(integrate.signatures[0], error_model="numpy")(integrate.py_func)
    assembly = again.inspect_asm(again.signatures[0])
    kinds = re.findall(r"\bv?(?:fn?m(?:add|sub)\d+|add|sub|mul|div|sqrt)([ps])d\b", assembly)
    return f"{kinds.count('p')} of {len(kinds)}" if kinds else "not counted on this processor"


def main() -> None:
    spec = plhpc.Mixed({"ldl": "ordinal", "hba1c": "ordinal"}, fixed=" + ".join(COVARIATES))
    prepared = prepare(diabetes(), DataOptions(subject="id"), spec.requests(), FitOptions())
    objective = spec.bind(prepared.layout, FitOptions()).objective(0, prepared.sample(0))
    solution = solve(objective.evaluate, objective.start(), objective.finest)
    likelihood, precision = objective.likelihood, PRECISIONS[solution.probe.level]
    seconds = timed(lambda: likelihood.evaluate(solution.theta, precision))[0] / DIABETES_SUBJECTS

    orders: list[int] = []
    counting = counting_density(orders)
    likelihood._records["density"] = counting.address
    likelihood.evaluate(solution.theta, precision)
    nodes = orders.count(2) / len(likelihood.packed.spans) / 2
    rate, needed = peak_rate(), operations(nodes, likelihood.own / 2)

    print(hardware())
    print(f"Peak: {rate / 1e9:.0f} billion multiply-adds a second")
    print(f"A subject: {nodes:.0f} nodes an outcome, {needed:,.0f} multiply-adds")
    print(f"Floor {1e6 * needed / rate:.2f} µs, measured {1e6 * seconds:.2f} µs: ", end="")
    print(f"{seconds * rate / needed:.1f} times the floor")
    print(f"Vector instructions: {vector_share()}")


if __name__ == "__main__":
    main()
