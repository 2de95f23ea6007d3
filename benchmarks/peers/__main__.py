"""Time every peer beside the whole `plhpc.fit` call, on the same data and one thread.

    python -m benchmarks.peers [PEER...]

Distances are from plhpc at 25 adaptive Gauss-Hermite points. That rule shares no nodes with the
default one, and the peers that integrate accurately confirm it. Gaussian fits are measured from
plhpc's closed form, so they show no distance for plhpc itself.
"""

import sys
from collections.abc import Callable
from functools import partial

import pandas as pd

import plhpc
from benchmarks.peers.cases import BINARY, ORDINAL, PAIR, SLOPES, AbsentError, Case, Timing
from benchmarks.peers.in_python import gpboost, statsmodels
from benchmarks.peers.in_r import fit_in_r
from benchmarks.studies import DIABETES_SUBJECTS
from benchmarks.timing import duration, hardware, print_row, timed

# With each peer, whether it can bear ten times the subjects.
PEERS: list[tuple[Case, str, Callable[[Case, pd.DataFrame], Timing], bool]] = [
    (BINARY, "gpboost (Laplace)", gpboost, True),
    (BINARY, "glmer (15 points)", partial(fit_in_r, "glmer"), False),
    (ORDINAL, "clmm (15 points)", partial(fit_in_r, "clmm"), False),
    (PAIR, "glmmTMB (Laplace)", partial(fit_in_r, "glmmTMB"), True),
    (SLOPES, "lmer", partial(fit_in_r, "lmer"), True),
    (SLOPES, "lme", partial(fit_in_r, "lme"), True),
    (SLOPES, "statsmodels", statsmodels, False),
]


def estimates(case: Case, frame: pd.DataFrame, quadrature: int | str = "auto") -> pd.DataFrame:
    return plhpc.fit(case.model, frame, subject="id", quadrature=quadrature).estimates


def distance(found: pd.Series, exact: pd.DataFrame) -> str:
    """The worst gap in standard errors, and the deviations' mean error if it is visible."""
    exact = exact.set_index("parameter").loc[found.index]
    worst = ((found - exact.estimate) / exact.std_error).abs().max()
    bias = (found / exact.estimate)[exact.kind == "sd"].mean() - 1
    return f"{worst:.2g} SE" + f"; sd {bias:+.0%}" * bool(abs(bias) > 0.005)


def compare(
    case: Case, name: str, peer: Callable[[Case, pd.DataFrame], Timing], subjects: int
) -> None:
    frame = case.data(subjects)
    try:
        theirs = peer(case, frame)
    except AbsentError:
        print_row([case.title, f"{subjects:,}", name, "absent", "", "", "", ""])
        return
    exact = estimates(case, frame, 25)
    seconds, ours = timed(lambda: estimates(case, frame))
    own = distance(ours.set_index("parameter").estimate, exact) * (case.family != "gaussian")
    print_row(
        [
            *(case.title, f"{subjects:,}", name),
            *(duration(theirs.seconds), distance(pd.Series(theirs.estimates), exact)),
            *(duration(seconds), own),
            f"{theirs.seconds / seconds:,.{int(theirs.seconds < 10 * seconds)}f}",
        ]
    )


if __name__ == "__main__":
    print(hardware(), end="\n\n")
    heads = "Fit", "Subjects", "Peer", "Its time", "Its distance", "plhpc", "Distance", "Ratio"
    print_row(heads, header=True)
    for scale in (1, 10):
        for case, name, peer, bears_more in PEERS:
            wanted = name.split()[0] in sys.argv[1:] or not sys.argv[1:]
            if wanted and (scale == 1 or bears_more):
                compare(case, name, peer, scale * DIABETES_SUBJECTS)
