"""What a fit will take, worked out before it starts."""

from dataclasses import dataclass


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
    notes: tuple[str, ...]
    """What reading the data had to say."""
