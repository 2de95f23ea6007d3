"""Run both studies, with three points and with "auto", and keep their measures in plhpc.csv.

python -m benchmarks.ordinal_study.run [DIRECTORY]

The sweeps go into DIRECTORY, by default runs/, where they resume if they were interrupted.
"""

import sys
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

import plhpc

HERE = Path(__file__).parent
SWEEPS = HERE.parents[1] / "jobs" / "sweeps"
SETTINGS = ["subjects", "occasions", "method", "partitions", "combine", "quadrature"]
MEASURES = ["converged", "failed", "boundary", "bias", "mse", "mse_mcse", "coverage"]


def study(name: str) -> dict[str, Any]:
    """An example sweep, with the cells that it leaves out for speed."""
    table = tomllib.loads((SWEEPS / f"{name}.toml").read_text())
    table["grid"] |= {"fit.quadrature": ["auto", 3], "fit.combine": ["average"]}
    if name == "ordinal_small":
        table["grid"]["fit.combine"].append("pooled")
        table["exclude"] = [
            {"fit.combine": "pooled", "fit.partitions": [1, 5]},
            {"fit.combine": "pooled", "fit.quadrature": 3},
        ]
    return table


def measures(table: dict[str, Any], result: plhpc.SweepResult) -> pd.DataFrame:
    """A row for each scenario and parameter, with its settings whether they are axes or not."""
    rows = result.performance.rename(columns=lambda name: name.split(".")[-1])
    fixed = {key: value for key, value in table["population"].items() if key in SETTINGS}
    return rows.assign(**fixed)[[*SETTINGS, "parameter", *MEASURES]]


def main(directory: str = "runs") -> None:
    parts = []
    for name in ("ordinal_small", "ordinal_large"):
        table = study(name)
        result = plhpc.sweep(table, out=Path(directory, name))
        print(result, end="\n\n")
        parts.append(measures(table, result))
    pd.concat(parts).to_csv(HERE / "plhpc.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main(*sys.argv[1:])
