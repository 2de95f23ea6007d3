"""How long the command line keeps a user waiting, with an empty kernel cache and with a full one.

python -m benchmarks.waiting
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import duration, hardware, timed

LIVER = Path(__file__).parents[1] / "jobs" / "liver.toml"


def run(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def fit_liver() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run("-m", "plhpc", "fit", LIVER, "--out", Path(folder, "run"))


if __name__ == "__main__":
    print(hardware())
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print(f"plhpc --help: {duration(timed(lambda: run('-m', 'plhpc', '--help'))[0])}")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        start = time.perf_counter()
        fit_liver()
        print(f"The liver job, compiling: {duration(time.perf_counter() - start)}")
        print(f"The liver job, warm: {duration(timed(fit_liver, budget=8)[0])}")
    imports = "import formulaic, numba, pandas, pydantic, scipy.special, zarr"
    print(f"Importing its libraries alone: {duration(timed(lambda: run('-c', imports))[0])}")
