"""How far the default partitions lie from one partition, when an exposure or an outcome is rare."""

import argparse
import warnings

import numpy as np
import pandas as pd

import plhpc
from benchmarks.timing import print_row

VISITS = 4
DESIGNS = {  # the family, the share of subjects who are exposed, and the intercept
    "rare exposure": ("binary", 0.0006, -3.0),
    "uncommon exposure and outcome": ("binary", 0.01, -5.5),
    "rare outcome": ("binary", 0.5, -7.5),
    "uncommon outcome": ("binary", 0.5, -6.0),
    "rare counts": ("poisson", 0.02, -6.0),
    "rare top level": ("ordinal", 0.005, -7.0),
    "nothing rare": ("binary", 0.5, -1.0),
}


def simulate(design, subjects, rng):
    family, exposed, intercept = DESIGNS[design]
    subject = np.repeat(np.arange(subjects), VISITS)
    frame = pd.DataFrame({"id": subject, "t": np.tile(np.linspace(0, 1, VISITS), subjects)})
    frame["x"] = (rng.random(subjects) < exposed).astype(int)[subject]
    eta = intercept + 0.3 * frame.t + 0.5 * frame.x + rng.normal(size=subjects)[subject]
    if family == "poisson":
        frame["y"] = rng.poisson(np.exp(eta))
    else:
        cuts = [0.0] if family == "binary" else [-3.0, 0.0]
        frame["y"] = np.digitize(eta + rng.logistic(size=len(frame)), cuts)
    return plhpc.Mixed({"y": family}, fixed="t + x"), frame


def fitted(model, frame, **keys):
    """The table of estimates, or None after a failure, and whether the fit chose to pool."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = plhpc.fit(model, frame, subject="id", **keys).estimates
        except plhpc.PlhpcError:
            table = None
    return table, any("partitions are pooled" in str(each.message) for each in caught)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--subjects", type=int, default=100_000)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    header = ["design", "fitted whole", "default failed", "pooled", "largest gap, standard errors"]
    print_row(header, header=True)
    for design in arguments.designs:
        whole_fits, failures, pooled, gaps = 0, 0, 0, [0.0]
        for replicate in range(arguments.replicates):
            rng = np.random.default_rng([arguments.seed, replicate])
            model, frame = simulate(design, arguments.subjects, rng)
            whole, _ = fitted(model, frame, partitions=1)
            if whole is None:
                continue
            default, chose = fitted(model, frame)
            whole_fits, pooled = whole_fits + 1, pooled + chose
            if default is None:
                failures += 1
            else:
                gaps.append(((default.estimate - whole.estimate) / whole.std_error).abs().max())
        print_row([design, whole_fits, failures, pooled, f"{max(gaps):.3f}"])


if __name__ == "__main__":
    main()
