"""What a fit will take, worked out before it starts."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from plhpc.errors import InputError
from plhpc.estimation.covariance import BAND_BYTES
from plhpc.execution.clusters import Backend
from plhpc.execution.runner import IDLE_WORKER_BYTES
from plhpc.models.base import Model
from plhpc.options import is_pooled
from plhpc.store.directory import nearest_existing
from plhpc.store.record import is_covariance_formed, is_k_formed, joint_parameters
from plhpc.store.schema import design_columns
from plhpc.store.spec import FitSpec
from plhpc.tables.display import storage

HELD_BYTES = 300_000_000
"""The most that a process keeps of rows between the rounds of a pooled fit."""
_COPIES = 5
"""A subfit holds its rows and scores several times: as read, as scaled, and as compressed."""
_SQUARES = 30
"""Solving and reporting a subfit hold up to this many matrices the size of its information."""
_FILES_A_BUNDLE, _FILES_A_RESAMPLE, _FILES_A_REDUCTION, _FILES_A_RUN = 3, 2, 8, 53
_BYTES_A_RECEIPT = 2_000
"""With its estimates and its row of subfits.csv, in the task that writes the result."""
_SMALLEST_FILE = 4096


@dataclass(frozen=True)
class Plan:
    """The size of a fit. Bytes are projections, and seconds are an estimate."""

    subjects: int
    rows: int
    partitions: int
    components: int
    parameters: int
    subfits: int
    bundle: int
    """The subfits that each task fits."""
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


def core_seconds(spec: FitSpec, model: Model) -> float:
    """A rough guess at the whole fit's seconds on one core."""
    components = range(len(spec.components))
    once = sum(model.cost(c, part.subjects) for part in spec.partitions for c in components)
    return once * (1 + (spec.options.resamples or 0) + len(spec.model_spec.candidates()))


def longest_task_seconds(spec: FitSpec, model: Model) -> float:
    """A rough guess too, at a bundle of subfits or at a resample, which refits everything."""
    components, sizes = range(len(spec.components)), [part.subjects for part in spec.partitions]
    if spec.options.is_resampled:
        return sum(model.cost(c, subjects) for subjects in sizes for c in components)
    return spec.tiling.bundle * max(model.cost(c, max(sizes)) for c in components)


def score_bytes(spec: FitSpec) -> int:
    return 8 * spec.layout.subjects * sum(component.size for component in spec.components)


def make_plan(spec: FitSpec, model: Model, backend: Backend | None = None) -> Plan:
    partitions, resamples = len(spec.partitions), spec.options.resamples or 0
    subfits = partitions * len(spec.components)
    files = (
        _FILES_A_RUN
        + _FILES_A_BUNDLE * partitions * len(spec.bundles)
        + _FILES_A_RESAMPLE * resamples
        + (_FILES_A_REDUCTION + len(design_columns(spec.layout))) * partitions
    )
    task_bytes = IDLE_WORKER_BYTES + max(
        _fitting_bytes(spec), _reducer_bytes(spec), _BYTES_A_RECEIPT * subfits
    )
    return Plan(
        subjects=spec.layout.subjects,
        rows=sum(partition.rows for partition in spec.partitions),
        partitions=partitions,
        components=len(spec.components),
        parameters=len(spec.parameters),
        subfits=subfits,
        bundle=spec.tiling.bundle,
        resamples=resamples,
        files=files,
        disk_bytes=_disk_bytes(spec, backend.worker_count if backend else 1)
        + _SMALLEST_FILE * files,
        task_bytes=task_bytes,
        core_seconds=core_seconds(spec, model),
        backend=backend and backend.limited_to_memory(task_bytes),
        notes=spec.notes,
    )


def require_memory(plan: Plan) -> None:
    """Raise InputError if a task is too large for a worker, or for this machine."""
    import psutil

    backend = plan.backend
    limit = psutil.virtual_memory().total if backend is None else backend.worker_memory
    if limit is not None and plan.task_bytes > limit:
        wide = plan.components == 1 and 8 * _SQUARES * plan.parameters**2 > plan.task_bytes / 2
        remedy = 'method = "pairwise"' if wide else "more partitions"
        raise InputError(
            f"The largest task needs about {storage(plan.task_bytes)} of memory, and "
            f"{'this machine' if backend is None else 'a worker'} has {storage(limit)}. "
            f"Give each worker more memory, or use {remedy}."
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


def _disk_bytes(spec: FitSpec, workers: int) -> int:
    partitions, parameters = len(spec.partitions), len(spec.parameters)
    sizes = [component.size for component in spec.components]
    rows = sum(partition.rows for partition in spec.partitions)
    numbers = rows * len(design_columns(spec.layout))
    numbers += 4 * partitions * sum(size**2 for size in sizes)
    numbers += parameters * (spec.options.resamples or 0)
    numbers += partitions * spec.clusters * parameters
    if is_k_formed(spec):
        numbers += partitions * sum(sizes) ** 2
    if is_covariance_formed(spec):
        numbers += (partitions + 4) * parameters**2  # its terms, their sum, and that as text
    share = 1.0
    if not spec.options.keep_scores and spec.options.combine != "weighted":
        # The workers are in a few partitions at a time, and the reducers a little behind them.
        share = min(1.0, (2 + 4 * workers / len(spec.bundles)) / partitions)
    return round(share * score_bytes(spec)) + 8 * numbers


def subfit_bytes(spec: FitSpec, partition: int, component: int) -> int:
    """The memory of one subfit's rows and scores."""
    part, fitted = spec.partitions[partition], spec.components[component]
    outcomes = (spec.layout.responses[name] for name in fitted.outcomes)
    columns = 2 + sum(1 + sum(len(t.names) for t in each.all_terms) for each in outcomes)
    return 8 * _COPIES * (part.rows * columns + part.subjects * fitted.size)


def _fitting_bytes(spec: FitSpec) -> int:
    partitions, components = range(len(spec.partitions)), range(len(spec.components))
    widest = max(components, key=lambda component: subfit_bytes(spec, 0, component))
    sizes = [subfit_bytes(spec, partition, widest) for partition in partitions]
    pooled = is_pooled(spec.options, len(partitions))
    # A pooled resample is one task, so it holds a component's rows of every partition.
    together = (spec.options.is_resampled and pooled) or spec.model_spec.candidates()
    held = min(HELD_BYTES, sum(sizes) * len(components)) if pooled else 0
    subjects = max(partition.subjects for partition in spec.partitions)
    waiting = 2 * 8 * subjects * spec.components[widest].size * (spec.tiling.bundle - 1)
    solver = 8 * _SQUARES * spec.components[widest].size ** 2
    return solver + max(held + max(sizes), waiting + max(sizes), sum(sizes) if together else 0)


def _reducer_bytes(spec: FitSpec) -> int:
    subjects = max(partition.subjects for partition in spec.partitions)
    band, sizes = spec.tiling.band or subjects, [component.size for component in spec.components]
    terms = 3 if band == subjects else 10
    need = 8 * band * len(spec.parameters) + terms * 8 * len(joint_parameters(spec)) ** 2
    need += terms * 8 * spec.clusters * len(spec.parameters)
    if is_k_formed(spec):
        need = max(need, 3 * min(8 * subjects * sum(sizes), BAND_BYTES) + 3 * 8 * sum(sizes) ** 2)
    return need + 3 * 8 * band * max(sizes) * spec.tiling.bundle
