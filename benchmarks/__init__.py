"""Measurements of speed and memory. Run each from the checkout, as `python -m benchmarks.NAME`."""

import os

# One thread for everyone. The libraries read these as they load, so this must come first.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
