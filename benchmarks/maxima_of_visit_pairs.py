"""How often the models that pair visits have two maxima, and how often a fit reaches the higher.

The cohorts change steeply within subjects and have no trend between them.
"""

import argparse
from collections import Counter

import numpy as np
import pandas as pd

import plhpc
from benchmarks.maxima import TIE
from benchmarks.timing import print_row
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.estimation.maxima import maximise
from plhpc.estimation.newton import drive, solve
from plhpc.options import FitOptions

MODELS = {
    "maop": plhpc.Maop("level", fixed="age"),
    "bahadur": plhpc.Bahadur("high", fixed="age", correlation="exchangeable"),
    "poisson-pairs": plhpc.PoissonPairs("count", fixed="age"),
}
COLUMNS = ["with two maxima", "first start best", "fit best", "warned"]


def cohort(rng):
    subjects, visits, levels = rng.integers(60, 120), rng.integers(3, 6), rng.integers(4, 16)
    subject, t = np.repeat(np.arange(subjects), visits), np.tile(np.arange(visits), subjects)
    slope, sd = rng.uniform(2, 12) / t.std(), rng.uniform(2, 12)
    entry = rng.normal(size=subjects)[subject] * rng.uniform(2, 6) * sd / slope
    latent = slope * (t - t.mean()) + rng.normal(0, sd, subjects)[subject] + rng.normal(size=len(t))
    return pd.DataFrame({"id": subject, "t": t, "age": 65 + entry + t}).assign(
        level=pd.qcut(latent, levels, labels=False),
        high=(latent > 0).astype(int),
        count=rng.poisson(20 * np.exp(0.03 * latent)),
    )


def random_start(kind, theta, age, rng):
    """The slope anywhere, and an association of any strength."""
    theta = theta.copy()
    theta[age] = rng.uniform(-0.3, 1.5)
    if kind == "maop":
        theta[age + 1] = np.exp(rng.uniform(0, 4))
    else:
        theta[-1] = rng.uniform(0, 0.3)
    return theta


def judge(kind, starts, rng):
    """Which of the counted events happened in one design."""
    spec, options = MODELS[kind], FitOptions()
    prepared = prepare(cohort(rng), DataOptions(subject="id", time="t"), spec.requests(), options)
    layout, _ = spec.check_data(prepared.layout, [(prepared.sample(0), prepared.subject_ids(0))])
    model = spec.bind(layout, options)
    objective = model.objective(0, prepared.sample(0))
    start, age = objective.start(), [each.term for each in model.parameters].index("age")
    fit = drive(maximise(start, objective.rivals, 0), objective.evaluate)
    points = [start, *(random_start(kind, start, age, rng) for _ in range(starts))]
    climbs = [solve(objective.evaluate, point, 0) for point in points]
    heights = [each.evaluation.loglik for each in (*climbs, fit) if each.failure is None]
    if not heights or max(heights) - min(heights) < TIE:
        return []
    best = [each.evaluation.loglik > max(heights) - TIE for each in (climbs[0], fit)]
    happened = [True, best[0], best[1] and fit.failure is None, fit.lower is not None]
    return [column for column, yes in zip(COLUMNS, happened, strict=True) if yes]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=60)
    parser.add_argument("--starts", type=int, default=6)
    arguments = parser.parse_args()
    print_row(["model", "designs", *COLUMNS], header=True)
    for kind in MODELS:
        counts = Counter()
        for design in range(arguments.designs):
            counts.update(judge(kind, arguments.starts, np.random.default_rng(design)))
        print_row([kind, arguments.designs, *(counts[column] for column in COLUMNS)])


if __name__ == "__main__":
    main()
