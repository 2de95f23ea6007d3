"""A trial of many outcomes with random slopes, whose true effects are known."""

import numpy as np
import pandas as pd
from scipy.special import expit

import plhpc

VISITS = 6


def covariance(outcomes: int) -> np.ndarray:
    """Of the effects, as intercept and slope by outcome. Outcomes correlate at 0.5."""
    return np.kron(0.5 + 0.5 * np.eye(outcomes), [[1.0, 0.05], [0.05, 0.04]])


def model(families: list[str]) -> plhpc.Mixed:
    outcomes = {f"y{m}": family for m, family in enumerate(families)}
    return plhpc.Mixed(outcomes, fixed="t", random="1 + t")


def draw(families: list[str], subjects: int, rng: np.random.Generator) -> pd.DataFrame:
    """Beside each outcome, such as y0, is mean_y0: the true mean, or the top level's chance."""
    ids, t = np.repeat(np.arange(subjects), VISITS), np.tile(np.arange(VISITS), subjects)
    root = np.linalg.cholesky(covariance(len(families)))
    effects = (rng.standard_normal((subjects, len(root))) @ root.T)[ids]
    columns = {"id": ids, "t": t}
    for m, family in enumerate(families):
        eta = effects[:, 2 * m] + (0.1 + effects[:, 2 * m + 1]) * t
        if family == "gaussian":
            y, mean = eta + rng.standard_normal(len(t)), eta
        elif family == "poisson":
            y, mean = rng.poisson(np.exp(eta)), np.exp(eta)
        else:
            cuts = [1.0] if family == "binary" else [-1.0, 0.0, 1.0]
            y, mean = np.digitize(eta + rng.logistic(size=len(t)), cuts), expit(eta - 1)
        columns |= {f"y{m}": y, f"mean_y{m}": mean}
    return pd.DataFrame(columns)
