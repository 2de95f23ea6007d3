"""Set plhpc.csv beside the paper's tables: print the comparison, and draw it in docs/.

python -m benchmarks.ordinal_study.compare

paper.csv holds the mean squared errors and coverages of its Tables 13-15 and 17-22.
"""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.ordinal_study.figure import draw
from benchmarks.ordinal_study.run import HERE
from plhpc.sweeps.measures import binomial_band

RULES = ("3", "auto")
DESIGN = ["subjects", "occasions", "partitions", "method"]
NAMES = {("full", False): "ML", ("pairwise", False): "PLp"}
NAMES |= {("full", True): "PLs", ("pairwise", True): "PLps"}


def method_name(method: str, partitions: int) -> str:
    return NAMES[method, partitions > 1] + f" {partitions}" * (partitions > 1)


def read(name: str) -> pd.DataFrame:
    rows = pd.read_csv(HERE / name, dtype={"quadrature": str}).sort_values(DESIGN, kind="stable")
    rows["name"] = list(map(method_name, rows.method, rows.partitions))
    return rows


def with_bands(rows: pd.DataFrame, scenarios: str) -> pd.DataFrame:
    """With the limits within which luck keeps all the coverages of a study together."""
    cells = rows.groupby("subjects").coverage.transform("size")
    bands = [binomial_band(n, 0.95, count) for n, count in zip(rows[scenarios], cells, strict=True)]
    rows = rows.assign(low=[low for low, _ in bands], high=[high for _, high in bands])
    return rows.assign(outside=~rows.coverage.round(4).between(rows.low - 1e-4, rows.high + 1e-4))


def against_paper(three: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """The cells that both have, and whether they differ, allowing for their number."""
    both = three.merge(paper, on=[*DESIGN, "name", "parameter"], suffixes=("", "_paper"))
    scenarios = both[["converged", "replicates"]].to_numpy()
    hits = np.rint(both[["coverage", "coverage_paper"]].to_numpy() * scenarios)
    p_values = [stats.fisher_exact([h, n - h]).pvalue for h, n in zip(hits, scenarios, strict=True)]
    # The paper gives no Monte Carlo errors, so its relative error is taken to be the same as ours.
    ratio, error = both.mse / both.mse_paper, np.sqrt(2) * both.mse_mcse / both.mse
    return both.assign(
        ratio=ratio,
        coverage_differs=np.array(p_values) < 0.05 / len(both),
        mse_differs=np.abs(np.log(ratio)) > stats.norm.isf(0.025 / len(both)) * error,
    )


def table(paper: pd.DataFrame, three: pd.DataFrame, auto: pd.DataFrame) -> str:
    """The lowest coverage of each method, and how many of its coverages are outside the band."""
    keys = ["subjects", "occasions", "name"]
    lines = ['| Subjects | Visits | Method | Paper | 3 points | "auto" |', "|---" * 6 + "|"]
    groups = [dict(list(rows.groupby(keys, sort=False))) for rows in (paper, three, auto)]
    for key in groups[0]:
        cells = [f"{g[key].coverage.min():.3f} ({g[key].outside.sum()})" for g in groups]
        lines.append(f"| {key[0]:,} | {key[1]} | {key[2]} | {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    ours, paper = read("plhpc.csv"), read("paper.csv")
    averaged = ours[ours["combine"] == "average"]
    paper = with_bands(paper.merge(averaged[DESIGN].drop_duplicates()), "replicates")
    three, auto = (with_bands(averaged[averaged.quadrature == q], "converged") for q in RULES)
    both = against_paper(three, paper)
    (HERE.parents[1] / "docs/figures/ordinal-study.svg").write_text(draw(paper, three, auto, both))

    where = ["subjects", "occasions", "name", "parameter"]
    print(table(paper, three, auto))
    print('\nCoverage with "auto":')
    print(auto.groupby("subjects").coverage.agg(["size", "min", "mean", "max"]).to_string())
    print(auto[auto.outside][[*where, "bias", "coverage", "low", "high"]].to_string(index=False))
    print(f"\nOf {len(both)} cells at 3 points, these differ from the paper's:")
    differing = both[both.coverage_differs | both.mse_differs]
    columns = [*where, "coverage", "coverage_paper", "coverage_differs", "ratio", "mse_differs"]
    print(differing[columns].to_string(index=False))
    print("\nFailed fits, and the most estimates of one parameter on a boundary:")
    scenarios = ours.groupby([*where[:3], "combine", "quadrature"], sort=False)
    print(scenarios[["failed", "boundary"]].max().to_string())


if __name__ == "__main__":
    main()
