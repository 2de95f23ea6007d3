"""Correlated residuals: how long their fits take, and how well the default model checks itself.

    python -m benchmarks.residuals fits [anxiety.csv]
    python -m benchmarks.residuals checks [anxiety.csv]
    python -m benchmarks.residuals rates [REPLICATES]
    python -m benchmarks.residuals serial [REPLICATES]

`benchmarks.questionnaire` describes the file. Run under `taskset -c 0` to keep to one process.
"""

import statistics
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any
from unittest import mock

import pandas as pd

import plhpc
from benchmarks.studies import trends
from benchmarks.timing import duration, hardware, print_row
from plhpc.models.base import Diagnostics
from tests.models.mixed.visits import paired

PAIRS = {
    "Gaussian": ["gaussian", "gaussian"],
    "Ordinal": ["ordinal", "ordinal"],
    "Mixed": ["gaussian", "ordinal"],
}
SERIES: dict[str, dict[str, Any]] = {
    "30 subjects": {"subjects": 30},
    "200": {"subjects": 200},
    "200 with slopes": {"subjects": 200, "slope": 1.0},
    "1,000 with dropout": {"subjects": 1000, "dropout": 1.5},
}
SIGNS = dict.fromkeys(["edema", "stage", "hepato", "spiders"], "ordinal")


def fit_pair(families: Sequence[str], frame: pd.DataFrame, **keys: Any) -> plhpc.Result:
    model = plhpc.Mixed(dict(zip(["y0", "y1"], families, strict=True)), fixed="t", **keys)
    return plhpc.fit(model, frame, subject="id", time="t")


def seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def time_fit(label: str, fit: Callable[[], plhpc.Result]) -> None:
    start = time.perf_counter()
    found = fit().estimates.query("kind == 'cor'").estimate
    print_row(
        [
            label,
            duration(time.perf_counter() - start),
            f"{(found.abs() > 0.9).sum()} of {len(found)}",
        ]
    )


def check_share(fit: Callable[[], plhpc.Result], repeats: int) -> str:
    """What the checks add to a whole fit, from runs with and without them in turn."""
    ratios = []
    for _ in range(repeats + 1):
        checked = seconds(fit)
        with mock.patch.object(plhpc.Mixed, "diagnose", return_value=Diagnostics()):
            ratios.append(checked / seconds(fit))
    return f"{statistics.median(ratios[1:]) - 1:.0%}"


def fits(path: str = "") -> None:
    ordinal = PAIRS["Ordinal"]
    fit_pair(ordinal, paired(ordinal, 50, 2), residual="correlated")
    print_row(["Fit", "Time", "Correlations beyond 0.9"], header=True)
    sloped = paired(ordinal, 500, 4, rho=0.5, slope=1.0)
    time_fit(
        "Ordinal pair with slopes, 500 × 4",
        lambda: fit_pair(ordinal, sloped, random="1 + t", residual="correlated"),
    )
    if path:
        frame = pd.read_csv(path)
        items = dict.fromkeys(frame.columns[3:], "ordinal")
        for residual in ("independent", "correlated"):
            model = plhpc.Mixed(items, fixed="time", residual=residual)
            fit = partial(plhpc.fit, model, frame, subject="person")
            time_fit(f"190 anxiety pairs, {residual}", fit)


def rates(replicates: str = "100") -> None:
    print_row(["Pair", "Visits", "rho", "Warns of residuals", "Of serial correlation"], True)
    for (label, families), visits, rho in product(PAIRS.items(), (2, 4), (0.5, 0.0)):
        frames = (paired(families, 500, visits, rho=rho, seed=s) for s in range(int(replicates)))
        said = [" ".join(fit_pair(families, frame).warnings) for frame in frames]
        shares = [statistics.mean(word in s for s in said) for word in ("residual", "serial")]
        print_row([label, visits, rho, *(f"{share:.0%}" for share in shares)])


def warns_of_serial(family: str, design: dict[str, Any], lag: float, seed: int) -> bool:
    frame = paired([family] * 2, visits=5, lag=lag, seed=seed, **design)
    model = plhpc.Mixed({"y0": family}, fixed="t", random="1 + t" if "slope" in design else "1")
    result = plhpc.fit(model, frame, subject="id", time="t")
    return any("serial" in warning for warning in result.warnings)


def serial(replicates: str = "100") -> None:
    """How often one outcome at five visits is warned of, by its errors' correlation at lag one."""
    lags, seeds = (0.0, 0.2, 0.4), range(int(replicates))
    print_row(["Family", "Design", *(f"Lag {lag:g}" for lag in lags)], header=True)
    for family, (label, design) in product(("gaussian", "ordinal", "poisson"), SERIES.items()):
        warned = (map(partial(warns_of_serial, family, design, lag), seeds) for lag in lags)
        print_row([family, label, *(f"{statistics.mean(each):.0%}" for each in warned)])


def checks(path: str = "") -> None:
    print_row(["Fit", "Time that the checks add"], header=True)
    for (label, families), rho in product(PAIRS.items(), (0.0, 0.5)):
        fit = partial(fit_pair, families, paired(families, 500, 4, rho=rho))
        print_row([f"{label} pair, 500 × 4, rho {rho}", check_share(fit, 15)])
    liver = plhpc.Mixed(SIGNS, fixed="year + male")
    fit = partial(plhpc.fit, liver, "jobs/data/pbcseq.csv", subject="id")
    print_row(["Four liver signs", check_share(fit, 7)])
    gaussian = {f"y{k}": "gaussian" for k in range(12)}
    model = plhpc.Mixed(gaussian, fixed="time + age", random="1 + time")
    fit = partial(plhpc.fit, model, trends(1000, 12), subject="id")
    print_row(["12 Gaussian outcomes with slopes, 1,000 × 6", check_share(fit, 3)])
    if path:
        frame = pd.read_csv(path)
        model = plhpc.Mixed(dict.fromkeys(frame.columns[3:], "ordinal"), fixed="time")
        fit = partial(plhpc.fit, model, frame, subject="person")
        print_row(["190 anxiety pairs", check_share(fit, 1)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    print(hardware())
    {"fits": fits, "checks": checks, "rates": rates, "serial": serial}[sys.argv[1]](*sys.argv[2:])
