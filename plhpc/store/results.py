"""Write the reducer's results to a run directory, and read a finished run back."""

from itertools import product
from pathlib import Path

import numpy as np

from plhpc.errors import FitError, InputError
from plhpc.estimation.combine import Average, Estimates
from plhpc.estimation.resampling import Scheme
from plhpc.store.description import STUDY_FILE
from plhpc.store.directory import Fingerprint, read_manifest
from plhpc.store.disk import DiskStore
from plhpc.store.record import Record
from plhpc.store.schema import arrays_of


def write_results(record: Record, directory: Path) -> None:
    averaging = record.A().tocoo()
    arrays = arrays_of(directory, record.study, entries=averaging.nnz)
    entries = {"A_row": averaging.row, "A_column": averaging.col, "A_value": averaging.data}
    for name, values in entries.items():
        arrays[name].declare()
        arrays[name].write((), values)
    if record.formed is not None:
        arrays["covariance"].write((), record.covariance())
    arrays["estimate"].write((), record.average.estimates)
    arrays["std_error"].write((), record.std_errors)


def read_record(directory: Path) -> Record:
    """The finished fit in a run directory. Scores and rows are read only when asked for."""
    store = _open_finished(directory)
    study, arrays = store.study, store.arrays
    partitions = range(len(study.partitions))
    subfits = [store.subfit(*index) for index in product(partitions, range(len(study.components)))]
    average = Average(
        store.stack,
        Estimates.stacked((subfit.estimates for subfit in subfits), len(partitions)),
        np.array([store.get("weight", partition) for partition in partitions]),
    )
    resampling = None
    if study.options.is_resampled:
        scheme = Scheme.of(study.options, [partition.subjects for partition in study.partitions])
        replicates = [store.replicate(resample) for resample in range(scheme.resamples)]
        resampling = scheme.summarise(average.estimates, replicates)
    return Record(
        study=study,
        average=average,
        std_errors=arrays["std_error"].read(()).copy(),
        receipts=tuple(subfit.receipt for subfit in subfits),
        blocks=store,
        formed=arrays["covariance"].read(()) if "covariance" in arrays else None,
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
