"""Studies with an event: a made-up one, drawn without plhpc's simulator, and the liver trial."""

from pathlib import Path

import numpy as np
import pandas as pd

import plhpc
from tests.models.mixed.studies import study

EVENT = {"family": "event", "status": "died", "fixed": "x", "knots": [1.5]}
ONCE = {
    "weight": {"family": "gaussian", "once": True, "fixed": "x"},
    "cured": {"family": "binary", "once": True, "fixed": "x", "link": "cloglog"},
    "grade": {"family": "ordinal", "once": True, "fixed": "x"},
}
DEATH = {"family": "event", "status": "died", "fixed": "trt + decade", "knots": [2, 4, 6, 8]}


def followed(families=("gaussian",), subjects=60, visits=4, seed=0):
    """Markers y0, y1, ..., the outcomes of ONCE, and `end`. Every visit comes before that."""
    frame = study(families, subjects, visits, slope=0.5, missing=0.1, seed=seed)
    rng, subject = np.random.default_rng([1, seed]), frame.id.to_numpy()
    level = frame.groupby("id").y0.mean().reindex(range(subjects)).fillna(0).rank(pct=True)
    latent = (2 * level.to_numpy() - 1 + rng.normal(size=(4, subjects)))[:, subject]
    time = 1 + np.exp(-latent[0])
    return frame.assign(
        end=time.clip(max=2.5),
        died=(time < 2.5) * 1,
        weight=np.where(subject % 7 == 1, np.nan, 70 + 5 * latent[1]),
        cured=(latent[2] > 0.3) * 1.0,
        grade=np.where(subject % 5 == 2, np.nan, np.digitize(latent[3], [-0.5, 0.6])),
    )


def liver():
    frame = pd.read_csv(Path(__file__).parents[4] / "jobs/data/pbcseq.csv")
    return frame.assign(
        years=(frame.futime / 365.25).round(6),
        died=(frame.status == 2) * 1,
        decade=(frame.age / 10).round(4),
    )


def liver_fit(**keys):
    outcomes = {"logbili": "gaussian", "albumin": "gaussian", "years": DEATH}
    model = plhpc.Mixed(outcomes, fixed="year + male", random="1 + year")
    return plhpc.fit(model, liver(), subject="id", time="year", method="full", **keys)
