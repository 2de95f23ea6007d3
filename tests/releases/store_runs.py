"""Store the runs that every later version must open, with the plhpc that is installed.

    python -m tests.releases.store_runs

Run this once for each format, as it is released. Never remake the runs of a released format.
"""

import json
import shutil
import socket
import tempfile
from pathlib import Path
from unittest import mock

from tests.releases.program_0_1 import main

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(socket, "gethostname", return_value="host"),
    ):
        main(Path(folder))
        runs = Path(folder, "runs")
        for report in runs.glob("*/report.html"):
            report.unlink()
        version = json.loads((runs / "averaged" / "run.json").read_text())["version"]
        shutil.make_archive(str(Path(__file__).with_name(f"format_{version}")), "zip", runs)
