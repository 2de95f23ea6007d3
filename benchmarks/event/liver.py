"""The Mayo Clinic liver trial, with death as the event and a transplant as censoring."""

from pathlib import Path

import numpy as np
import pandas as pd

import plhpc

LOGGED = ("bili", "ast", "protime", "alk.phos", "platelet", "chol")
MARKERS = ("albumin", *(f"log{name.split('.')[0]}" for name in LOGGED))
SIGNS = ("ascites", "hepato", "spiders")
DEATH = {"family": "event", "status": "died", "fixed": "trt + decade", "knots": [2, 4, 6, 8]}


def visits() -> pd.DataFrame:
    frame = pd.read_csv(Path(__file__).parents[2] / "jobs" / "data" / "pbcseq.csv")
    logs = dict(zip(MARKERS[1:], (np.log(frame[name]) for name in LOGGED), strict=True))
    died = (frame.status == 2) * 1
    return frame.assign(**logs, years=frame.futime / 365.25, died=died, decade=frame.age / 10)


def fit(frame: pd.DataFrame, markers, signs=(), sign_effects="1 + year", **keys) -> plhpc.Result:
    """Every Gaussian marker has a random slope."""
    outcomes = dict.fromkeys(markers, "gaussian") | {"years": DEATH}
    outcomes |= {sign: {"family": "binary", "random": sign_effects} for sign in signs}
    model = plhpc.Mixed(outcomes, fixed="year + trt + decade", random="1 + year")
    return plhpc.fit(model, frame, subject="id", time="year", **keys)
