"""Write the reducer's results to a run directory, and read a finished run back."""

from itertools import product
from pathlib import Path

import numpy as np

from plhpc.errors import FitError, InputError
from plhpc.estimation.combine import Average, Estimates
from plhpc.estimation.covariance import Covariance
from plhpc.estimation.resampling import Scheme
from plhpc.store.directory import Fingerprint, read_manifest
from plhpc.store.disk import DiskStore
from plhpc.store.record import Record, joint_parameters
from plhpc.store.schema import arrays_of
from plhpc.store.study_json import STUDY_FILE


def write_results(record: Record, directory: Path) -> None:
    averaging = record.A().tocoo()
    arrays = arrays_of(directory, record.spec, entries=averaging.nnz)
    entries = {"A_row": averaging.row, "A_column": averaging.col, "A_value": averaging.data}
    for name, values in entries.items():
        arrays[name].declare()
        arrays[name].write((), values)
    if "covariance" in arrays:
        arrays["covariance"].write((), record.covariance())
    arrays["estimate"].write((), record.average.estimates)
    arrays["std_error"].write((), record.std_errors)


def read_record(directory: Path) -> Record:
    """The finished fit in a run directory. Scores and rows are read only when asked for."""
    store = _open_finished(directory)
    spec, arrays = store.spec, store.arrays
    partitions = range(len(spec.partitions))
    subfits = [store.subfit(*index) for index in product(partitions, range(len(spec.components)))]
    average = Average(
        store.stack,
        Estimates.stacked((subfit.estimates for subfit in subfits), len(partitions)),
        np.array([store.get("weight", partition) for partition in partitions]),
    )
    resampling = None
    if spec.options.is_resampled:
        scheme = Scheme.of(spec.options, [partition.subjects for partition in spec.partitions])
        replicates = [store.replicate(resample) for resample in range(scheme.resamples)]
        resampling = scheme.summarise(average.estimates, replicates)
    matrix = arrays["covariance"].read(()) if "covariance" in arrays else np.empty((0, 0))
    return Record(
        spec=spec,
        average=average,
        receipts=tuple(subfit.receipt for subfit in subfits),
        blocks=store,
        formed=Covariance(arrays["std_error"].read(()) ** 2, joint_parameters(spec), matrix),
        resampling=resampling,
        directory=store.directory,
    )


def _open_finished(directory: Path) -> DiskStore:
    manifest = read_manifest(directory)
    if manifest is None:
        problem = "is not a plhpc run directory" if directory.exists() else "does not exist"
        raise InputError(f"{directory} {problem}. Name the output folder of a fit.")
    if manifest["kind"] != "fit":
        raise InputError(f"{directory} holds a sweep, not a fit. In Python, use plhpc.load_sweep.")
    store = DiskStore(directory.resolve(), Fingerprint(**manifest["fingerprint"]).digest)
    if not (directory / STUDY_FILE).exists() or not store.arrays["std_error"].path(()).exists():
        raise FitError(
            f"The fit in {directory} has not finished. `plhpc status` says how it stands, and "
            "running the same fit again resumes it."
        )
    return store
