"""The smaller study on two workers: its wall time, and the share of their time that is useful.

python -m benchmarks.ordinal_study.speed [REPLICATES]
"""

import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import plhpc
from benchmarks.ordinal_study.run import SWEEPS
from benchmarks.timing import hardware
from plhpc.sweeps.record import read_sweep_record

WORKERS = 2


def main(replicates: int | None = None) -> None:
    study = SWEEPS / "ordinal_small.toml"
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    plhpc.sweep(study, replicates=1)  # Compiles the kernels, if this is their first use.
    with TemporaryDirectory() as scratch:
        config = Path(scratch, "local.toml")
        config.write_text(f'scheduler = "local"\ncores = {WORKERS}\n')
        began = time.perf_counter()
        result = plhpc.sweep(study, out=Path(scratch, "run"), cluster=config, replicates=replicates)
        seconds = time.perf_counter() - began
        usage = read_sweep_record(Path(scratch, "run")).description.usage
    fits = len(result.estimates.drop_duplicates(["scenario", "replicate"]))
    print(hardware())
    print(f"{fits:,} fits on {WORKERS} workers: {seconds:.0f} s from start to report")
    print(f"Simulating and fitting: {usage.busy_share:.1%} of the workers' time, with start-up")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
