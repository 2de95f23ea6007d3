"""Make the stored fit and sweep that every later version of plhpc must still open.

    python -m tests.store.make_format_1

Once a format is released, do not remake its runs: add those of the new format beside them.
"""

import shutil
import socket
import tempfile
from pathlib import Path
from unittest import mock

import plhpc
from tests.execution.cases import LIVER

MODEL = plhpc.Mixed({"hepato": "ordinal", "spiders": "binary", "logbili": "gaussian"}, fixed="year")
SWEEP = {
    "replicates": 4,
    "population": {"subjects": 40, "occasions": 3},
    "model": plhpc.Mixed({"lab": "gaussian"}, fixed="time"),
    "truth": {"lab:Intercept": 5, "sigma(lab)": 1, "sd(lab)": 1},
    "grid": {"truth.lab:time": [0, 0.2]},
}


def fit(out):
    plhpc.fit(MODEL, LIVER[LIVER["id"] <= 60], subject="id", partitions=2, out=out)


def sweep(out):
    plhpc.sweep(SWEEP, out=out)


if __name__ == "__main__":
    for name, make in {"format_1": fit, "sweep_format_1": sweep}.items():
        with (
            tempfile.TemporaryDirectory() as run,
            mock.patch.object(socket, "gethostname", return_value="host"),
        ):
            make(run)
            Path(run, "report.html").unlink()
            shutil.make_archive(str(Path(__file__).with_name(name)), "zip", run)
