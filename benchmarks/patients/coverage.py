"""Coverage of 95% intervals for new subjects: python -m benchmarks.patients.coverage [REPLICATES]

Each replicate fits a trial by pairs. It then predicts the sixth visit of new subjects from their
first three, in which the first outcome was never measured.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import plhpc
from benchmarks.patients import design
from benchmarks.timing import print_row

NEW_SUBJECTS = 100
STUDIES = {
    "3 Gaussian, 40 subjects": (["gaussian"] * 3, 40, 1.0),
    "3 families, 200 subjects": (["gaussian", "ordinal", "poisson"], 200, 0.5),
    "20 Gaussian, 500 subjects": (["gaussian"] * 20, 500, 0.1),
}
"""The families, the subjects, and the share of the replicates."""


def replicate(families: list[str], subjects: int, rng: np.random.Generator) -> dict[tuple, float]:
    result = plhpc.fit(design.model(families), design.draw(families, subjects, rng), subject="id")
    new = design.draw(families, NEW_SUBJECTS, rng)
    last, covered = new[new.t == design.VISITS - 1], {}
    names = ["y0", "y1", "y2"]
    found = result.predict(last, history=new[new.t < 3].assign(y0=np.nan), outcomes=names)
    for name, family in zip(names, families, strict=False):
        own = found[found.outcome == name].groupby("row").last().set_index(last.index)
        label = f"{name}, {family}" + ", never measured" * (name == "y0")
        covered[label, "own mean"] = last[f"mean_{name}"].between(own.ci_low, own.ci_high).mean()
        if own.pi_low.notna().all():
            covered[label, "new value"] = last[name].between(own.pi_low, own.pi_high).mean()
    return covered


def main(replicates: int = 40) -> None:
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    print_row(
        ["Study", "Fits", "Outcome", "Interval", "Coverage, %", "Monte Carlo SE"], header=True
    )
    for study, (families, subjects, share) in STUDIES.items():
        rng, count = np.random.default_rng(1), max(round(share * replicates), 2)
        found = 100 * pd.DataFrame([replicate(families, subjects, rng) for _ in range(count)])
        for key, shares in found.items():
            print_row([study, count, *key, f"{shares.mean():.1f}", f"{shares.sem():.1f}"])
        sys.stdout.flush()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
