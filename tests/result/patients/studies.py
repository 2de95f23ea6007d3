"""Fits that the tests of patients share, and data drawn from known models."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import plhpc
from tests.result.fits import fit_quietly, visits

FAMILIES = {
    "y": "gaussian",
    "grade": "ordinal",
    "sign": {"family": "binary", "link": "probit"},
    "count": "poisson",
    "spread": "negative-binomial",
    "hits": {"family": "binomial", "trials": 6},
}


def gappy():
    """The rows of references/joint_effects.R."""
    frame = visits().query("id <= 100")
    return frame.assign(albumin=frame.albumin.mask((frame.id == 2) | (frame.index % 7 == 6)))


@cache
def markers(residual="independent"):
    outcomes = dict.fromkeys(["logbili", "albumin"], "gaussian")
    model = plhpc.Mixed(outcomes, fixed="year", random="1 + year", residual=residual)
    return fit_quietly(model, gappy(), time="year")


def drawn(subjects, seed):
    """Five visits of every family, with the subjects' true predictors in columns such as eta_y."""
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(subjects), 5)
    frame, n = pd.DataFrame({"id": ids, "t": np.tile(np.arange(5.0), subjects)}), len(ids)
    shared = rng.normal(size=(subjects, 1))
    effects = 0.8 * shared + 0.6 * rng.normal(size=(subjects, len(FAMILIES)))
    for name, b in zip(FAMILIES, effects.T, strict=True):
        frame[f"eta_{name}"] = 0.1 * frame.t + b[ids]
    return frame.assign(
        y=frame.eta_y + 0.7 * rng.normal(size=n),
        grade=np.digitize(frame.eta_grade + rng.logistic(size=n), [-0.5, 1]),
        sign=1 * (frame.eta_sign + rng.normal(size=n) > 0),
        count=rng.poisson(np.exp(1 + frame.eta_count)),
        spread=rng.poisson(np.exp(1 + frame.eta_spread) * rng.gamma(3, 1 / 3, n)),
        hits=rng.binomial(6, expit(frame.eta_hits)),
    )


@cache
def families(convention="r"):
    model = plhpc.Mixed(FAMILIES, fixed="t", convention=convention)
    return fit_quietly(model, drawn(400, seed=1), time="t")


@cache
def with_death():
    frame = visits().assign(years=lambda f: f.futime / 365.25, died=lambda f: 1 * (f.status == 2))
    death = {"family": "event", "status": "died", "fixed": "trt", "knots": [4]}
    outcomes = {"logbili": "gaussian", "years": death, "age": {"family": "gaussian", "fixed": "1"}}
    return fit_quietly(plhpc.Mixed(outcomes, fixed="year"), frame, time="year", method="full")
