"""Small trials, and the way from a frame to a bound model."""

from itertools import product

import numpy as np
import pandas as pd

import plhpc
from tests.models.bahadur.twin import FIXED, MODEL, PREDICT, expit
from tests.models.visit_pairs import binding

CORRECTIONS = ("none", "ipw", "expected", "doubly-robust")
ESTIMATORS = [
    (method, cases, correction)
    for method, cases, correction in product(
        ("pairwise", "full"), ("available", "pairs", "complete"), CORRECTIONS
    )
    if (method, cases) != ("full", "pairs")
]


def trial(subjects, seed=0, visits=4, leaving=(-2.0, 1.0)):
    """A chain of responses, with dropout after the last one. Missed visits have blank rows."""
    rng = np.random.default_rng(seed)
    dose = rng.uniform(-1, 1, subjects).round(2)
    y = np.zeros((subjects, visits))
    y[:, 0] = rng.random(subjects) < expit(0.4 * dose)
    for week in range(1, visits):
        last = y[:, week - 1]
        y[:, week] = rng.random(subjects) < expit(-0.6 + 1.2 * last + 0.3 * dose)
        y[np.isnan(last) | (rng.random(subjects) < expit(leaving[0] + leaving[1] * last)), week] = (
            np.nan
        )
    subject, week = np.divmod(np.arange(y.size), visits)
    return pd.DataFrame({"id": subject + 1, "week": week, "dose": dose[subject], "y": y.ravel()})


def bahadur(correction="none", fixed=FIXED, correlation="toeplitz", **dropout):
    used = {
        "ipw": {"model": MODEL},
        "expected": {"predict": PREDICT},
        "doubly-robust": {"model": MODEL, "predict": PREDICT},
    }
    dropout = {"correction": correction, **used.get(correction, {}), **dropout}
    return plhpc.Bahadur("y", fixed=fixed, correlation=correlation, dropout=dropout)


def fit(spec, frame, **keys):
    return plhpc.fit(spec, frame, **{"subject": "id", "time": "week", **keys})


def bound(spec, frame, method="pairwise", time="week"):
    """The model, and the one sample."""
    return binding.bound(spec, frame, time, method)


def histories(frame):
    """Each subject's dose and responses, with None where missed."""
    table = frame.pivot(index="id", columns="week", values="y").to_numpy()
    series = [[None if np.isnan(y) else int(y) for y in row] for row in table]
    return list(zip(frame.groupby("id").dose.first(), series, strict=True))


def scores_at(model, sample, values):
    """(subjects, k) on the reported scale, at values by name."""
    objective = model.objective(0, sample)
    jacobian = objective.reparameterise(np.zeros(len(values))).jacobian
    theta = np.linalg.solve(jacobian, [values[p.name] for p in model.parameters])
    return objective.evaluate(theta, 0, scores=True).scores @ np.linalg.inv(jacobian)
