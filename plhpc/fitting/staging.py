"""Moving each partition's rows from where the reader left them into the Zarr store."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from plhpc.data.prepare import Prepared
from plhpc.design import Sample
from plhpc.errors import FitError
from plhpc.execution.graph import Tally
from plhpc.store.directory import SCRATCH
from plhpc.store.disk import DiskStore
from plhpc.store.files import make_folder, read_json, write_json


@dataclass(frozen=True)
class WaitingRows:
    """Where a partition's rows, labels and clusters wait. It holds none of them."""

    sample: Callable[[], Sample]
    labels: Path


def set_aside(prepared: Prepared, directory: Path) -> list[WaitingRows]:
    """Leave every partition in the run's scratch folder, so that no rows pass through Dask."""
    scratch, waiting = make_folder(directory / SCRATCH), []
    for partition in range(len(prepared.sizes)):
        labels = scratch / f"labels-{partition}.json"
        clusters = prepared.clusters and prepared.clusters[partition].tolist()
        write_json(labels, {"labels": prepared.subject_ids(partition), "clusters": clusters})
        waiting.append(WaitingRows(prepared.sample_on_disk(partition, scratch), labels))
    return waiting


def stage(store: DiskStore, partition: int, rows: WaitingRows) -> Tally | None:
    if store.is_staged(partition):
        return Tally(reused=1)
    if (stored := read_json(rows.labels)) is None:
        raise FitError(
            f"The rows of this run are no longer in {store.directory}. Run the job again, or call "
            "plhpc.graph again, to read them afresh."
        )
    store.stage(partition, rows.sample(), stored["labels"], stored["clusters"])
    return None


def staged(store: DiskStore) -> DiskStore:
    """Free the scratch folder once all its rows are in the store."""
    shutil.rmtree(store.directory / SCRATCH, ignore_errors=True)
    return store
