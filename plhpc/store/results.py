"""Write the reducer's results to a run directory, and read a finished run back."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.errors import FitError, InputError
from plhpc.estimation.combine import Average, Estimates
from plhpc.estimation.covariance import Covariance
from plhpc.store.directory import Fingerprint, read_manifest
from plhpc.store.disk import DiskStore
from plhpc.store.files import exists_fresh
from plhpc.store.record import Record, joint_parameters, scheme_of
from plhpc.store.schema import STORE, arrays_of
from plhpc.store.study_json import STUDY_FILE

_COVARIANCES = {"covariance", "own_covariance"}
"""A store has at most one of these."""


def write_averaging(store: DiskStore, parts: Sequence[tuple[Integers, Integers, Floats]]) -> None:
    """Write A, from each partition's rows, columns and values."""
    columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
    arrays = arrays_of(store.directory, store.spec, entries=len(columns[0]))
    for name, values in zip(("A_row", "A_column", "A_value"), columns, strict=True):
        arrays[name].declare()
        arrays[name].write((), values)


def write_results(record: Record, directory: Path) -> None:
    arrays = arrays_of(directory, record.spec)
    for name in _COVARIANCES & arrays.keys():
        arrays[name].write((), record.formed.matrix)
    arrays["term_scale"].write((), record.term_scale)
    arrays["sandwich_variance"].write((), record.sandwich)
    arrays["estimate"].write((), record.average.estimates)
    arrays["std_error"].write((), record.std_errors)


def is_finished(directory: Path) -> bool:
    return all(map(exists_fresh, [directory / STUDY_FILE, directory / STORE / "std_error" / "c.0"]))


def read_record(directory: Path) -> Record:
    """The finished fit in a run directory. Scores and rows are read only when asked for."""
    store, version = _open_finished(directory)
    spec, arrays = store.spec, store.arrays
    partitions = range(len(spec.partitions))
    subfits = [subfit for partition in partitions for subfit in store.subfits(partition)]
    average = Average(
        store.stack,
        Estimates.stacked((subfit.estimates for subfit in subfits), len(partitions)),
        np.array([store.get("weight", partition) for partition in partitions]),
    )
    resampling = None
    if spec.options.is_resampled:
        scheme = scheme_of(spec, store)
        replicates = [store.replicate(resample) for resample in range(scheme.resamples)]
        resampling = scheme.summarise(average.estimates, replicates)
    stored = (arrays[name].read(()) for name in _COVARIANCES & arrays.keys())
    matrix = next(stored, np.empty((0, 0)))
    variances = arrays["std_error"].read(()) ** 2
    # Format 1 kept the plain sandwich only where it reported it.
    sandwich = np.where(spec.options.covariance == "sandwich", variances, np.nan)
    return Record(
        sandwich=arrays["sandwich_variance"].read(()) if version > 1 else sandwich,
        spec=spec,
        average=average,
        receipts=tuple(subfit.receipt for subfit in subfits),
        blocks=store,
        formed=Covariance(variances, joint_parameters(spec), matrix),
        resampling=resampling,
        directory=store.directory,
        # Format 1 reduced with the final weights.
        term_scale=arrays["term_scale"].read(()) if version > 1 else np.ones(len(spec.parameters)),
    )


def _open_finished(directory: Path) -> tuple[DiskStore, int]:
    manifest = read_manifest(directory)
    if manifest is None:
        problem = "is not a plhpc run directory" if directory.exists() else "does not exist"
        raise InputError(f"{directory} {problem}. Name the output folder of a fit.")
    if manifest["kind"] != "fit":
        raise InputError(f"{directory} holds a sweep, not a fit. In Python, use plhpc.load_sweep.")
    store = DiskStore(directory.resolve(), Fingerprint(**manifest["fingerprint"]).digest)
    if not is_finished(directory):
        raise FitError(
            f"The fit in {directory} has not finished. `plhpc status` says how it stands, and "
            "running the same fit again resumes it."
        )
    return store, manifest["version"]
