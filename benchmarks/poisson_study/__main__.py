"""Run the two sweeps of the Poisson pairs paper, and set them beside its Tables 1 to 4.

    python -m benchmarks.poisson_study                       # fewer replicates at the larger sizes
    python -m benchmarks.poisson_study --replicates 1000 1000 1000 1000            # as in the paper

Finished replicates are kept under --out, so a second run only adds to them. paper.csv holds the
paper's pseudo-likelihood columns.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import plhpc

SWEEPS = Path(__file__).parents[2] / "jobs" / "sweeps"
SUBJECTS = (10, 100, 1_000, 10_000)
PAPER_REPLICATES = 1_000
HALF_A_DIGIT = 5e-5  # the paper prints four decimals


def cells(
    name: str, subjects: int, replicates: int, out: Path, cluster: str | None
) -> pd.DataFrame:
    """One row for each number of visits and parameter, with the paper's figures."""
    study = tomllib.loads((SWEEPS / f"{name}.toml").read_text(encoding="utf-8"))
    study["grid"]["population.subjects"] = [subjects]
    directory = out / f"{name}_{subjects}"
    result = plhpc.sweep(study, out=directory, replicates=replicates, cluster=cluster)
    fits, failures = result.estimates, result.failures.astype({"visits": int, "cause": str})
    # Where theta takes up a group's whole mean, its coefficient falls without end.
    endless = failures[failures.cause.str.contains("do not determine")].visits.value_counts()
    grouped = fits.astype({"visits": int}).groupby(["visits", "parameter"]).estimate
    ours = grouped.agg(["mean", "std", "count", "size"]).reset_index()

    paper = pd.read_csv(Path(__file__).with_name("paper.csv"))
    paper = paper[(paper.sweep == name) & (paper.subjects == subjects)].melt(
        ["sweep", "subjects", "visits", "percent_converged"], var_name="parameter"
    )
    both = paper.merge(ours)
    # Both means carry Monte Carlo error.
    error = both["std"] * np.sqrt(1 / both["count"] + 1 / PAPER_REPLICATES)
    gap = both["mean"] - both.value
    z = np.sign(gap) * (gap.abs() - HALF_A_DIGIT).clip(lower=0) / error
    percents = {"converged": both["count"], "endless": both.visits.map(endless).fillna(0)}
    return both.assign(z=z, **{key: 100 * count / both["size"] for key, count in percents.items()})


def show(found: pd.DataFrame) -> None:
    keys = ["sweep", "subjects", "visits"]
    means = found.pivot(index=keys, columns="parameter", values="mean")[found.parameter.unique()]
    shown = ["z", "converged", "endless", "percent_converged"]
    worst = found.assign(z=found.z.abs()).groupby(keys)[shown].max()
    worst.columns = ["largest |z|", "% converged", "% with an infinite beta", "paper's % converged"]
    print(means.round(4).join(worst.round(1)).to_string())
    for name, z in found[found.subjects >= 100].groupby("sweep").z:
        print(
            f"{name}, from 100 subjects up: of {len(z)} means, {(z.abs() > 2).sum()} are more than "
            f"2 Monte Carlo errors from the paper's, and the furthest is {z.abs().max():.1f}."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, nargs=4, default=(1000, 1000, 200, 50))
    parser.add_argument("--out", type=Path, default=Path("runs/poisson_study"))
    parser.add_argument("--cluster")
    given = parser.parse_args()
    found = [
        cells(name, subjects, replicates, given.out, given.cluster)
        for subjects, replicates in zip(SUBJECTS, given.replicates, strict=True)
        for name in ("poisson_independent", "poisson_associated")
    ]
    show(pd.concat(found, ignore_index=True))


if __name__ == "__main__":
    main()
