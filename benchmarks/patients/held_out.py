"""Predictions of held-out liver visits: python -m benchmarks.patients.held_out

In five folds of patients, each marker's visits from years 2 to 5 are predicted from the first two
years: by its own model, and by the joint model of all the markers.
"""

import warnings

import numpy as np
import pandas as pd

import plhpc
from benchmarks.event.liver import visits
from benchmarks.timing import print_row

MARKERS = ["logbili", "albumin", "logast", "logprotime"]
FOLDS = 5


def errors(frame: pd.DataFrame, markers: list[str]) -> pd.DataFrame:
    keys = {"residual": "correlated"} if len(markers) > 1 else {}
    model = plhpc.Mixed(dict.fromkeys(markers, "gaussian"), fixed="year", random="1 + year", **keys)
    parts = []
    for _, held in frame.groupby(frame.id % FOLDS):
        result = plhpc.fit(model, frame.drop(held.index), subject="id", method="full")
        later = held.query("2 < year <= 5")
        found = result.predict(later, history=held.query("year <= 2"))
        seen = later[markers].to_numpy().ravel(order="F")
        covered = (found.pi_low <= seen) & (seen <= found.pi_high)
        parts.append(found.assign(squared=(seen - found.estimate) ** 2, covered=covered))
    return pd.concat(parts, ignore_index=True)


def main() -> None:
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    frame = visits()
    joint = errors(frame, MARKERS)
    headings = [
        "Marker",
        "Visits",
        "RMSE alone",
        "RMSE joint",
        "Fall in MSE, % (SE)",
        "Coverage, %",
    ]
    print_row(headings, header=True)
    for marker in MARKERS:
        alone, both = errors(frame, [marker]), joint[joint.outcome == marker]
        gain = alone.squared - both.squared.to_numpy()
        error = np.linalg.norm((gain - gain.mean()).groupby(alone.subject).sum())
        fall = "{:.1f} ({:.1f})".format(*100 * np.array([gain.sum(), error]) / alone.squared.sum())
        roots = (f"{each.squared.mean() ** 0.5:.3g}" for each in (alone, both))
        print_row([marker, len(alone), *roots, fall, f"{100 * both.covered.mean():.1f}"])


if __name__ == "__main__":
    main()
