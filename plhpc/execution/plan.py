"""What a fit will take, worked out before it starts."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from plhpc.errors import InputError
from plhpc.estimation.combine import BAND_BYTES
from plhpc.execution.clusters import Backend
from plhpc.execution.direct import is_pooled
from plhpc.models.seam import Model
from plhpc.store.directory import nearest_existing
from plhpc.store.record import is_covariance_formed, is_k_formed
from plhpc.store.schema import design_columns
from plhpc.store.study import Study
from plhpc.tables.display import storage

IDLE_WORKER_BYTES = 300_000_000
"""Python with NumPy, Numba and Dask loaded."""
_COPIES = 5
"""A subfit holds its rows and scores several times: as read, as scaled, and as compressed."""
_FILES_A_SUBFIT, _FILES_A_RESAMPLE, _FILES_A_REDUCTION, _FILES_A_RUN = 3, 2, 7, 50
_SMALLEST_FILE = 4096


@dataclass(frozen=True)
class Plan:
    """The size of a fit. Bytes are projections, and seconds are a rough guess."""

    subjects: int
    rows: int
    partitions: int
    components: int
    parameters: int
    subfits: int
    resamples: int
    files: int
    disk_bytes: int
    task_bytes: int
    """The memory of a worker during its largest task."""
    core_seconds: float
    backend: Backend | None
    """Where the tasks will run; None for the calling process."""
    notes: tuple[str, ...]
    """What reading the data had to say."""


def core_seconds(study: Study, model: Model) -> float:
    """A rough guess at the whole fit's seconds on one core."""
    components = range(len(study.components))
    once = sum(model.cost(c, part.subjects) for part in study.partitions for c in components)
    return once * (1 + (study.options.resamples or 0) + len(study.spec.candidates()))


def score_bytes(study: Study) -> int:
    return 8 * study.layout.subjects * sum(component.size for component in study.components)


def make_plan(study: Study, model: Model, backend: Backend | None = None) -> Plan:
    partitions, resamples = len(study.partitions), study.options.resamples or 0
    subfits = partitions * len(study.components)
    files = (
        _FILES_A_RUN
        + _FILES_A_SUBFIT * subfits
        + _FILES_A_RESAMPLE * resamples
        + (_FILES_A_REDUCTION + len(design_columns(study.layout))) * partitions
    )
    task_bytes = IDLE_WORKER_BYTES + max(_subfit_bytes(study), _reducer_bytes(study))
    return Plan(
        subjects=study.layout.subjects,
        rows=sum(partition.rows for partition in study.partitions),
        partitions=partitions,
        components=len(study.components),
        parameters=len(study.parameters),
        subfits=subfits,
        resamples=resamples,
        files=files,
        disk_bytes=_disk_bytes(study) + _SMALLEST_FILE * files,
        task_bytes=task_bytes,
        core_seconds=core_seconds(study, model),
        backend=backend and backend.making_room(task_bytes),
        notes=study.notes,
    )


def require_memory(plan: Plan) -> None:
    """Raise InputError if a task is too large for a worker, or for this machine."""
    import psutil

    backend = plan.backend
    limit = psutil.virtual_memory().total if backend is None else backend.worker_memory
    if limit is not None and plan.task_bytes > limit:
        raise InputError(
            f"The largest task needs about {storage(plan.task_bytes)} of memory, and "
            f"{'this machine' if backend is None else 'a worker'} has {storage(limit)}. "
            "Give each worker more memory, or use more partitions."
        )


def require_disk(plan: Plan, directory: Path) -> None:
    """Raise InputError if the run will not fit. What it has written already counts as room."""
    free = shutil.disk_usage(nearest_existing(directory)).free
    if free >= plan.disk_bytes:
        return
    written = sum(max(path.lstat().st_size, _SMALLEST_FILE) for path in directory.rglob("*"))
    if free + written < plan.disk_bytes:
        raise InputError(
            f"The run needs about {storage(plan.disk_bytes - written)} more on the disk of "
            f"{directory}, which has {storage(free)} free. Make room, or choose another folder."
        )


def _disk_bytes(study: Study) -> int:
    partitions, parameters = len(study.partitions), len(study.parameters)
    sizes = [component.size for component in study.components]
    rows = sum(partition.rows for partition in study.partitions)
    numbers = rows * len(design_columns(study.layout))
    numbers += 4 * partitions * sum(size**2 for size in sizes)
    numbers += parameters * (study.options.resamples or 0)
    if is_k_formed(study):
        numbers += partitions * sum(sizes) ** 2
    if is_covariance_formed(study):
        numbers += (partitions + 4) * parameters**2  # its terms, their sum, and that as text
    return score_bytes(study) + 8 * numbers


def _subfit_bytes(study: Study) -> int:
    widths = {
        name: 1 + sum(len(terms.names) for terms in response.all_terms)
        for name, response in study.layout.responses.items()
    }
    columns = 2 + max(sum(widths[name] for name in c.outcomes) for c in study.components)
    # A pooled resample is one task, so it holds a component's rows of every partition.
    together = study.options.is_resampled and is_pooled(study.options, len(study.partitions))
    together |= bool(study.spec.candidates())  # and so is the fit of a candidate
    size = max(component.size for component in study.components)
    numbers = [part.rows * columns + part.subjects * size for part in study.partitions]
    return 8 * _COPIES * (sum(numbers) if together else max(numbers))


def _reducer_bytes(study: Study) -> int:
    subjects, parameters = max(part.subjects for part in study.partitions), len(study.parameters)
    sizes = [component.size for component in study.components]
    influence = 8 * subjects * parameters
    if is_covariance_formed(study):
        need = influence + 3 * 8 * parameters**2
    else:
        need = min(influence, BAND_BYTES)
    if is_k_formed(study):
        need = max(need, 3 * min(8 * subjects * sum(sizes), BAND_BYTES) + 3 * 8 * sum(sizes) ** 2)
    return need + 3 * 8 * subjects * max(sizes)
