"""The bias of the normal-score model when the hazard follows a marker's current value.

    python -m benchmarks.event.current_value

A subject's true marker is m(t) = b0 + (0.2 + b1) t - 0.2 treated, and its hazard is
0.06 exp(alpha m(t) - 0.3 treated). Visits are yearly, and follow-up ends at five years. The target
of the hazard ratio is that in the population: a piecewise exponential fit to very many subjects.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import plhpc
from benchmarks.timing import print_row

SUBJECTS, END, SIGMA = 500, 5, 0.4
TRUTH = {"y:year": 0.2, "y:treated": -0.2, "sd(y)": 1.0, "sd(y:year)": 0.2, "cor(y,y:year)": 0.3}
EVENT = {"family": "event", "status": "died", "fixed": "treated", "knots": [1, 2, 3, 4]}


def study(subjects: int, alpha: float, rng: np.random.Generator) -> pd.DataFrame:
    treated, (first, second) = np.arange(subjects) % 2, rng.normal(size=(2, subjects))
    cor = TRUTH["cor(y,y:year)"]
    level = TRUTH["sd(y)"] * first + TRUTH["y:treated"] * treated
    slope = TRUTH["y:year"] + TRUTH["sd(y:year)"] * (cor * first + (1 - cor**2) ** 0.5 * second)
    hazard, growth = 0.06 * np.exp(alpha * level - 0.3 * treated), alpha * slope
    reached = growth * rng.exponential(size=subjects) / hazard  # exp(growth × T) - 1
    event = np.where(reached > -1, np.log1p(np.where(reached > -1, reached, 0)) / growth, np.inf)
    subject, year = np.nonzero(np.arange(END + 1) < event[:, None])
    y = level[subject] + slope[subject] * year + SIGMA * rng.normal(size=len(year))
    own = {"treated": treated, "years": np.minimum(event, END), "died": (event <= END) * 1}
    return pd.DataFrame(
        {"id": subject, "year": year, "y": y} | {k: v[subject] for k, v in own.items()}
    )


def fit(outcomes: dict, frame: pd.DataFrame) -> pd.DataFrame:
    model = plhpc.Mixed(outcomes, fixed="year + treated", random="1 + year")
    return plhpc.fit(model, frame, subject="id", time="year").estimates.set_index("parameter")


def performance(fits: list[pd.DataFrame], name: str, truth: float) -> str:
    if name not in fits[0].index:
        return ""
    rows = pd.DataFrame([each.loc[name] for each in fits])
    bias, covered = rows.estimate.mean() - truth, (rows.ci_low < truth) & (truth < rows.ci_high)
    return f"{bias:+.3f} ({bias / rows.estimate.std():+.2f} SE), {covered.mean():.0%}"


def main(replicates: int) -> None:
    print_row(["alpha", "Died", "Parameter", "Truth", "With the event", "Without"], header=True)
    for alpha in (0.5, 1.2):
        rng = np.random.default_rng(0)
        many = study(200_000, alpha, rng).drop_duplicates("id")
        truth = TRUTH | {"years:treated": fit({"years": EVENT}, many).estimate["years:treated"]}
        frames = [study(SUBJECTS, alpha, rng) for _ in range(replicates)]
        models = {"y": "gaussian", "years": EVENT}, {"y": "gaussian"}
        fits = [[fit(outcomes, frame) for frame in frames] for outcomes in models]
        for name, value in truth.items():
            cells = [performance(each, name, value) for each in fits]
            print_row([alpha, f"{many.died.mean():.0%}", name, f"{value:.3f}", *cells])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    warnings.simplefilter("ignore")
    main(parser.parse_args().replicates)
