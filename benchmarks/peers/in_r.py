"""Peers in R. On Debian: r-cran-lme4, r-cran-ordinal, r-cran-glmmtmb and r-cran-nlme."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.peers.cases import AbsentError, Case, Timing

_ABSENT = 9  # the exit status with which fit.R says that a package is missing


def fit_in_r(peer: str, case: Case, frame: pd.DataFrame) -> Timing:
    """R times itself, so starting it and reading the data are not counted."""
    if shutil.which("Rscript") is None:
        raise AbsentError
    with tempfile.TemporaryDirectory() as folder:
        data, answer = Path(folder, "data.csv"), Path(folder, "answer.csv")
        frame.to_csv(data, index=False)
        script = Path(__file__).with_name("fit.R")
        done = subprocess.run(["Rscript", script, peer, data, answer, case.fixed, *case.outcomes])
        if done.returncode == _ABSENT:
            raise AbsentError
        done.check_returncode()
        values = pd.read_csv(answer).iloc[0].to_dict()
    return Timing(values.pop("seconds"), {str(name): value for name, value in values.items()})
