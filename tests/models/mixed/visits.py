"""Two outcomes whose errors are related within a visit or between visits, drawn without plhpc."""

import numpy as np
import pandas as pd
from scipy import special, stats

LOGIT_SD = 1.8


def paired(
    families, subjects, visits, cor=0.3, rho=0.0, lag=0.0, trend=0.5, dropout=0.0, slope=0.0, seed=0
):
    """Outcomes y0 and y1. Subjects with a high y0 leave sooner, by `dropout` logits an sd."""
    rng = np.random.default_rng(seed)
    effects = rng.multivariate_normal([0, 0], [[1, cor], [cor, 1]], (subjects, 1))
    scores = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], (subjects, visits))
    for visit in range(1, visits):
        scores[:, visit] = lag * scores[:, visit - 1] + np.sqrt(1 - lag**2) * scores[:, visit]
    t = np.tile(np.linspace(0, 1, visits), (subjects, 1))
    if slope:
        slopes = slope * rng.multivariate_normal([0, 0], [[1, cor], [cor, 1]], (subjects, 1))
        effects = effects + slopes * t[..., None]
    responses = [
        _response(family, effects[..., k] + trend * t, scores[..., k])
        for k, family in enumerate(families)
    ]
    seen, first = np.ones(t.shape, dtype=bool), stats.zscore(responses[0], axis=None)[:, :-1]
    if dropout:
        stays = rng.random(first.shape) > special.expit(dropout * first - 1.5)
        seen[:, 1:] = stays.cumprod(axis=1)
    columns = {"id": np.indices(t.shape)[0], "t": t, "y0": responses[0], "y1": responses[1]}
    return pd.DataFrame({name: values[seen] for name, values in columns.items()})


def _response(family, eta, score):
    if family == "gaussian":
        return eta + score
    if family == "poisson":
        return stats.poisson.ppf(special.ndtr(score), np.exp(eta))
    latent = LOGIT_SD * eta + special.logit(special.ndtr(score))
    return np.digitize(latent, [-1, 0.5, 2] if family == "ordinal" else [1])
