"""How often a fit reaches the highest maximum that many random starts find.

Each design is a cohort in which an outcome changes with age within subjects at another rate than
it does between them. With `--true`, the two rates are equal, and false alarms are counted instead.
"""

import argparse
import time
from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.timing import print_row
from plhpc import Mixed
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.estimation.maxima import maximise
from plhpc.estimation.newton import drive, solve
from plhpc.options import FitOptions

FAMILIES = (
    "gaussian",
    "poisson",
    "overdispersed",
    "negative-binomial",
    "binary",
    "binomial",
    "ordinal",
)
TRIALS = 10
NOISE = {"gaussian": 1.0, "binary": 1.8, "binomial": 0.6, "ordinal": 1.8, "overdispersed": 0.1}
SHAPES = ("single", "slopes", "pair")
TIE = 0.01  # log-likelihoods this close belong to one maximum


def cohort(family, outcomes, true, rng):
    """A random design with dropout, and each outcome's slope within subjects."""
    subjects, visits = rng.integers(30, 80), rng.integers(3, 9)
    subject = np.repeat(np.arange(subjects), visits)
    years = np.tile(np.arange(visits) - (visits - 1) / 2, subjects)
    entry = rng.uniform(-1, 1, subjects)[subject] * rng.uniform(2, 5) * visits
    frame = pd.DataFrame({"id": subject, "age": 65 + entry + years, "arm": subject % 2})
    shared, slopes = rng.normal(size=subjects), []
    noise = NOISE.get(family, 0.3)
    for k in range(outcomes):
        within = rng.choice([-1, 1]) * rng.uniform(0.6, 2.0) * noise / years.std()
        between = within * rng.uniform(-0.1, 0.2)
        within = between if true else within
        effect = (0.7 * shared + 0.7 * rng.normal(size=subjects)) * noise * rng.uniform(0.2, 1.5)
        eta = within * years + between * entry + 0.5 * noise * frame.arm + effect[subject]
        frame[f"y{k}"] = respond(family, eta, rng)
        slopes.append(within)
    last = visits * (1 - rng.uniform(0, 0.6) * rng.random(subjects))
    return frame[np.tile(np.arange(visits), subjects) < last[subject]], slopes


def respond(family, eta, rng):
    if family == "gaussian":
        return eta + rng.normal(size=len(eta))
    if family == "binomial":
        return rng.binomial(TRIALS, 1 / (1 + np.exp(-eta)))
    if family in ("binary", "ordinal"):
        cuts = [0.5] if family == "binary" else [-2.0, 0.5, 2.5]
        return np.digitize(eta + rng.logistic(size=len(eta)), cuts)
    size = {"negative-binomial": 20, "overdispersed": 1}.get(family)
    frailty = rng.gamma(size, 1 / size, len(eta)) if size else 1.0
    return rng.poisson(rng.uniform(5, 30) * np.exp(eta) * frailty)


def bind(family, shape, frame):
    family = "poisson" if family == "overdispersed" else family  # a common wrong model
    outcome = {"family": family, "trials": TRIALS if family == "binomial" else None}
    outcomes = {name: outcome for name in frame if name.startswith("y")}
    spec = Mixed(outcomes, fixed="age + arm", random="1 + age" if shape == "slopes" else "1")
    prepared = prepare(frame, DataOptions(subject="id"), spec.requests(), FitOptions())
    layout, _ = spec.check_data(prepared.layout, [(prepared.sample(0), ())])
    model = spec.bind(layout, FitOptions())
    return model, model.objective(0, prepared.sample(0))


def random_start(model, objective, slopes, rng):
    """Each slope anywhere around 0 and its value within subjects, and effects of any size."""
    theta, first, diagonal = objective.start(), 0, []
    for outcome, slope in zip(model.outcomes, slopes, strict=True):
        size = len(outcome.parameters)
        age = [parameter.term for parameter in outcome.parameters].index("age")
        unit = outcome.reparameterise(theta[first : first + size])[1][age, age]
        theta[first + age] = rng.uniform(-0.4, 1.5) * slope / unit
        widest = 2 * abs(slope / unit) + 0.2
        diagonal += [widest * 0.02 ** rng.random(), *[0.1 * widest] * (outcome.random.size - 1)]
        first += size
    factor = np.diag(diagonal)[np.tril_indices(len(diagonal))]
    theta[first : first + len(factor)] = factor
    return theta


def judge(family, shape, arguments, rng):
    """Which of the counted events happened in one design."""
    frame, slopes = cohort(family, 2 if shape == "pair" else 1, arguments.true, rng)
    model, objective = bind(family, shape, frame)
    fit = drive(maximise(objective.start(), objective.rivals, objective.finest), objective.evaluate)
    if arguments.true:
        return {"searched": bool(objective.rivals), "warned": fit.lower is not None}
    starts = [random_start(model, objective, slopes, rng) for _ in range(arguments.starts)]
    climbs = [solve(objective.evaluate, s, objective.finest) for s in (objective.start(), *starts)]
    maxima = [climb for climb in (*climbs, fit) if climb.failure is None]
    heights = [climb.evaluation.loglik for climb in maxima]
    if not heights or max(heights) - min(heights) < TIE:
        return {}
    return {
        "with two maxima": True,
        "first start best": climbs[0].evaluation.loglik > max(heights) - TIE,
        "fit best": fit.failure is None and fit.evaluation.loglik > max(heights) - TIE,
        "fit failed": fit.failure is not None,
        "warned": fit.lower is not None,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES[:1])
    parser.add_argument("--designs", type=int, default=300)
    parser.add_argument("--starts", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--true", action="store_true")
    arguments = parser.parse_args()
    columns = ["with two maxima", "first start best", "fit best", "fit failed"]
    columns = [*(["searched"] if arguments.true else columns), "warned"]
    print_row(["family", "model", "designs", *columns, "seconds"], header=True)
    for shape in arguments.shapes:
        for family in arguments.families:
            counts, began = Counter(), time.process_time()
            for design in range(arguments.designs):
                rng = np.random.default_rng([arguments.seed, design])
                events = judge(family, shape, arguments, rng)
                counts.update(name for name, happened in events.items() if happened)
            cells = [counts[column] for column in columns]
            print_row(
                [family, shape, arguments.designs, *cells, round(time.process_time() - began)]
            )


if __name__ == "__main__":
    main()
