"""Cross-validated three-year risks in the liver trial, beside a landmark Cox model's.

    python -m benchmarks.event.prediction       # needs Rscript, with the survival package

Both models have treatment, age and the same markers, and see the same ten folds. The errors of the
differences come from resampling the subjects at risk, with their predictions held fixed.
"""

import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.event import liver
from benchmarks.timing import print_row
from plhpc.estimation.censored import accuracy

STARTS, HORIZON, FOLDS, RESAMPLES = (1, 3, 5), 3, 10, 500
MODELS = {"2": ("logbili", "albumin"), "7": liver.MARKERS}


def landmarks(visits: pd.DataFrame, markers: tuple[str, ...]) -> pd.DataFrame:
    """Each subject at risk with its last values. One that it never had is the others' median."""
    parts = {}
    for start in STARTS:
        last = visits[(visits.year <= start) & (visits.years > start)].groupby("id").last()
        last = last[["fold", "years", "died", "trt", "decade", *markers]]
        parts[start] = last.fillna(last.median()).assign(start=start, until=start + HORIZON)
    return pd.concat(parts)


def cox_risks(rows: pd.DataFrame) -> np.ndarray:
    command = ["Rscript", str(Path(__file__).with_name("landmark.R"))]
    table = rows.to_csv(index=False)
    done = subprocess.run(command, input=table, stdout=subprocess.PIPE, text=True, check=True)
    return np.array(done.stdout.split(), dtype=float)


def joint_risks(visits: pd.DataFrame, markers: tuple[str, ...]) -> pd.Series:
    risks = {}
    for fold, held in visits.groupby("fold"):
        result = liver.fit(visits[visits.fold != fold], markers)
        for start in STARTS:
            found = result.survival(held, start=start, times=start + HORIZON)
            risks |= {(start, row.subject): 1 - row.estimate for row in found.itertuples()}
    return pd.Series(risks)


def scores(rows: pd.DataFrame) -> np.ndarray:
    """AUC and Brier score, in a row for each model."""
    fates = rows.years.to_numpy(), rows.died.to_numpy() == 1, rows.until.iloc[0]
    found = [accuracy(rows[model].to_numpy(), *fates) for model in ("joint", "cox")]
    return np.array([[each.auc, each.brier] for each in found])


def main() -> None:
    visits, rng = liver.visits(), np.random.default_rng(0)
    visits["fold"] = rng.permutation(visits.id.max() + 1)[visits.id] % FOLDS
    figures = [
        f"{score}, {whose}" for score in ("AUC", "Brier") for whose in ("joint", "Cox", "SE of gap")
    ]
    print_row(["Markers", "Years", "At risk", *figures], header=True)
    for label, markers in MODELS.items():
        rows = landmarks(visits, markers)
        rows = rows.assign(cox=cox_risks(rows), joint=joint_risks(visits, markers))
        for start, own in rows.groupby("start"):
            drawn = (own.sample(frac=1, replace=True, random_state=rng) for _ in range(RESAMPLES))
            errors = np.std([np.subtract(*scores(each)) for each in drawn], axis=0)
            cells = [f"{x:.3f}" for x in np.vstack([scores(own), errors]).T.ravel()]
            print_row([label, f"{start} to {start + HORIZON}", len(own), *cells])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
