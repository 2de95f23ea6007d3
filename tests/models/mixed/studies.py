"""Made-up studies, drawn without plhpc's simulator, and the liver trial's markers."""

from pathlib import Path

import numpy as np
import pandas as pd

from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.options import FitOptions


def study(families, subjects, visits, sd=1.0, cor=0.4, slope=0.0, missing=0.0, seed=0):
    """Outcomes y0, y1, ... with coefficients 0.5 for t and -0.4 for x."""
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), visits)
    rows, count = len(subject), len(families)
    correlation = np.full((count, count), cor) + (1 - cor) * np.eye(count)
    intercepts = rng.multivariate_normal(np.zeros(count), correlation, subjects) * sd
    slopes = rng.normal(size=(subjects, count)) * slope
    frame = pd.DataFrame({"id": subject, "t": rng.uniform(-1, 1, rows)})
    frame["x"] = rng.normal(size=subjects)[subject]
    frame["exposure"] = rng.uniform(-0.5, 0.5, rows)
    for k, family in enumerate(families):
        eta = intercepts[subject, k] + (0.5 + slopes[subject, k]) * frame.t - 0.4 * frame.x
        latent = eta + rng.logistic(size=rows)
        y = {
            "ordinal": np.digitize(latent, [-1.0, 0.3, 1.5]),
            "binary": latent > 0,
            "gaussian": eta + rng.normal(size=rows),
            "poisson": rng.poisson(np.exp(np.minimum(eta, 20))),
            "negative-binomial": rng.poisson(np.exp(np.minimum(eta, 20)) * rng.gamma(2, 0.5, rows)),
        }.get(family)
        if family == "binomial":
            frame["size"] = 1 + np.arange(rows) * 5 % 9
            y = rng.binomial(frame["size"], 1 / (1 + np.exp(-eta)))
        frame[f"y{k}"] = np.where(rng.random(rows) < missing, np.nan, y)
    return frame.dropna(subset=[f"y{k}" for k in range(count)], how="all")


def liver_markers():
    """The trial's rows, and the names of its seven laboratory values."""
    frame = pd.read_csv(Path(__file__).parents[3] / "jobs" / "data" / "pbcseq.csv")
    frame = frame.rename(columns={"alk.phos": "alk"})
    logs = np.log(frame[["ast", "protime", "alk", "platelet", "chol"]]).add_prefix("log")
    return frame.join(logs), ["logbili", "albumin", *logs]


def outcomes(*families):
    """A family that ends in a slash has a random slope."""
    return {
        f"y{k}": {"family": family.rstrip("/"), "random": "1 + t" if family[-1] == "/" else "1"}
        for k, family in enumerate(families)
    }


def bound(spec, frame, **keys):
    """The model, and its one sample with subjects in the order of their numbers."""
    options = FitOptions(**keys)
    prepared = prepare(frame, DataOptions(subject="id", time="t"), spec.requests(), options)
    order = np.argsort([int(label) for label in prepared.subject_ids(0)])
    return spec.bind(prepared.layout, options), prepared.sample(0).take(order)


def names(model, component=0):
    return [model.parameters[i].name for i in model.components[component].parameters]
