"""How often a fit suggests an anchor, on the data sets of `jobs/sweeps/anchors.toml`.

python -m benchmarks.anchor_warning [REPLICATES]
"""

import re
import sys
import tomllib
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import plhpc
from benchmarks.timing import print_row

STUDY = tomllib.loads((Path(__file__).parents[1] / "jobs" / "sweeps" / "anchors.toml").read_text())
AT_RANDOM = STUDY | {"population": STUDY["population"] | {"dropout": {"rate": 0.2}}}


def blamed(study: dict[str, Any], replicate: int, anchor: list[str]) -> str:
    frame = plhpc.simulate(study, replicate=replicate)
    result = plhpc.fit(plhpc.Mixed(**study["model"]), frame, subject="id", anchor=anchor)
    found = re.search(r"Dropout is associated with (\w+)", " ".join(result.warnings))
    return found[1] if found else "none"


if __name__ == "__main__":
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    replicates = range(1, 1 + (int(sys.argv[1]) if sys.argv[1:] else 100))
    print_row(["Dropout", "Anchor", "Outcome named"], header=True)
    for dropout, study, anchor in [
        ("Follows bili", STUDY, []),
        ("Follows bili", STUDY, ["bili"]),
        ("Completely at random", AT_RANDOM, []),
    ]:
        counts = Counter(blamed(study, replicate, anchor) for replicate in replicates)
        print_row([dropout, "".join(anchor), dict(counts)])
