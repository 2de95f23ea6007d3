"""Make format_1.zip, the stored run that every later version of plhpc must still open.

    python -m tests.store.make_format_1

Once a format is released, do not remake its run: add one for the new format beside it.
"""

import shutil
import socket
import tempfile
from pathlib import Path
from unittest import mock

import plhpc
from tests.execution.cases import LIVER

if __name__ == "__main__":
    model = plhpc.Mixed(
        {"hepato": "ordinal", "spiders": "binary", "logbili": "gaussian"}, fixed="year"
    )
    with (
        tempfile.TemporaryDirectory() as run,
        mock.patch.object(socket, "gethostname", return_value="host"),
    ):
        plhpc.fit(model, LIVER[LIVER["id"] <= 60], subject="id", partitions=2, out=run)
        Path(run, "report.html").unlink()
        shutil.make_archive(str(Path(__file__).with_name("format_1")), "zip", run)
