"""The arrays of the Zarr store. docs/reference/store.md describes them for users."""

from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from plhpc.design import DataSummary
from plhpc.store.chunks import Array, declare_group
from plhpc.store.directory import FORMAT, FORMAT_VERSION
from plhpc.store.record import is_covariance_formed, is_k_formed, joint_parameters
from plhpc.store.shards import SubfitArray
from plhpc.store.spec import FitSpec

STORE = "store.zarr"
VECTORS = ("estimate", "boundary", "variance")
MATRICES = ("information", "inverse", "jacobian")
"""The fields of `solution`: one for each of the vectors, and then k for each of the matrices."""

BY_SUBFIT = ("scores", "solution", "receipt")

_Row = tuple[str, int, Literal["<f8", "<i8", "str"], str]
"""The dimensions, how many of them pick a chunk, the type, and a description."""

_TABLE: dict[str, _Row] = {
    "partition": ("partition", 0, "str", "Labels of the partitions"),
    "component": ("component", 0, "str", "Labels of the components"),
    "parameter": ("parameter", 0, "str", "Names of the parameters"),
    "column": ("column", 0, "str", "Labels of the design's columns"),
    "field": ("field", 0, "str", "Labels of the solution's fields"),
    "slot_parameter": ("component slot", 0, "<i8", "The parameter in each slot of a component"),
    "stacked_component": ("stacked", 0, "<i8", "The component of each row of a partition's K"),
    "stacked_parameter": ("stacked", 0, "<i8", "The parameter of each row of a partition's K"),
    "own_parameter": ("own", 0, "<i8", "The parameter of each row of `own_covariance`"),
    # Staged for each partition.
    "subject_id": ("partition subject", 1, "str", "Labels of the subjects"),
    "subject_cluster": ("partition subject", 1, "<i8", "The cluster of each subject, from 0"),
    "design": ("partition column row", 2, "<f8", "The rows, as the model reads them"),
    # Written by each subfit, in this order.
    "scores": ("partition component subject coordinate", 2, "<f8", "Each subject's score"),
    "solution": ("partition component slot field", 2, "<f8", "Each subfit's estimate and Hessian"),
    "receipt": ("partition component", 2, "str", "How each subfit went, as JSON"),
    # Written by the reducer.
    "weight": ("partition reported", 1, "<f8", "The weight of each subfit's estimates"),
    "J": ("partition component coordinate coordinate_2", 1, "<f8", "The diagonal blocks of J"),
    "K": ("partition stacked stacked_2", 1, "<f8", "The diagonal blocks of K"),
    "covariance_term": ("partition parameter parameter_2", 1, "<f8", "Terms of the covariance"),
    "variance_term": ("partition parameter", 1, "<f8", "Terms of the variances"),
    "own_covariance_term": ("partition own own_2", 1, "<f8", "Terms of `own_covariance`"),
    "cluster_term": ("partition cluster parameter", 1, "<f8", "Influences summed by cluster"),
    "sandwich_term": ("partition parameter", 1, "<f8", "Terms of `sandwich_variance`"),
    "largest_influence": ("partition parameter", 1, "<f8", "The largest influence of a subject"),
    "largest_subject": ("partition parameter", 1, "<i8", "The position of that subject"),
    "reduction_receipt": ("partition", 1, "str", "Written once a partition is reduced, as JSON"),
    "replicate": ("resample parameter", 1, "<f8", "Each resample's estimate"),
    "replicate_receipt": ("resample", 1, "str", "How each resample went, as JSON"),
    "A_row": ("entry", 0, "<i8", "Rows of A's entries, by partition and then as stacked"),
    "A_column": ("entry", 0, "<i8", "Columns of A's entries, by parameter"),
    "A_value": ("entry", 0, "<f8", "Values of A's entries"),
    "term_scale": ("parameter", 0, "<f8", "The factor that each term and influence still lacks"),
    "own_covariance": ("own own_2", 0, "<f8", "The covariance of the outcomes' own parameters"),
    "covariance": ("parameter parameter_2", 0, "<f8", "The covariance of the estimate"),
    "sandwich_variance": ("parameter", 0, "<f8", "The plain sandwich variance, over subjects"),
    "estimate": ("parameter", 0, "<f8", "The combined estimate"),
    "std_error": ("parameter", 0, "<f8", "Its standard error. Written last"),
}


def design_columns(layout: DataSummary) -> list[tuple[str, str, str]]:
    """Each staged column's role, its outcome or formula, and its name."""
    formulas = {t.formula: t.names for r in layout.responses.values() for t in r.all_terms}
    return [
        ("subject", "", ""),
        *([] if layout.time is None else [("time", "", layout.time)]),
        *(("outcome", outcome, "") for outcome in layout.responses),
        *(("term", formula, name) for formula, names in formulas.items() for name in names),
    ]


def arrays_of(directory: Path, spec: FitSpec, entries: int = 0) -> dict[str, Array]:
    """The arrays of a study's store. Those of A are left out until its `entries` are known."""
    sizes = _dimensions(spec) | {"entry": entries}
    formed, resampled = is_covariance_formed(spec), spec.options.is_resampled
    has_terms = not resampled and not spec.clusters
    wanted = {
        "subject_cluster": spec.clusters > 0,
        "cluster_term": not resampled,
        "K": is_k_formed(spec),
        "covariance": formed,
        "covariance_term": formed and has_terms,
        "own_covariance_term": has_terms,
        "variance_term": not formed and has_terms,
    }
    arrays: dict[str, Array] = {}
    for name, (names, keys, dtype, description) in _TABLE.items():
        dimensions = {each: sizes[each.removesuffix("_2")] for each in names.split()}
        if wanted.get(name, True) and all(dimensions.values()):
            fields = directory / STORE / name, dimensions, keys, dtype, description
            if name in BY_SUBFIT:
                band = spec.tiling.band if name == "scores" else None
                arrays[name] = SubfitArray(*fields, spec.tiling.bundle, band)
            else:
                arrays[name] = Array(*fields)
    return arrays


def declare(directory: Path, spec: FitSpec) -> None:
    """Write all metadata and labels. On a resumed run this mends them, and keeps the blocks."""
    declare_group(directory / STORE, {"format": FORMAT, "version": FORMAT_VERSION})
    arrays = arrays_of(directory, spec)
    for array in arrays.values():
        array.declare()

    components, coordinates = spec.components, range(_dimensions(spec)["coordinate"])
    slots = np.full(arrays["slot_parameter"].chunk, -1)
    for row, component in zip(slots, components, strict=True):
        row[: len(component.parameters)] = component.parameters
    labels: dict[str, ArrayLike] = {
        "partition": [partition.label for partition in spec.partitions],
        "component": [component.label for component in components],
        "parameter": [parameter.name for parameter in spec.parameters],
        "column": [": ".join(filter(None, parts)) for parts in design_columns(spec.layout)],
        "field": [*VECTORS, *(f"{name}_{j}" for name in MATRICES for j in coordinates)],
        "slot_parameter": slots,
        "stacked_component": np.repeat(np.arange(len(components)), [c.size for c in components]),
        "stacked_parameter": np.concatenate([c.parameters[: c.size] for c in components]),
    }
    for name, values in labels.items():
        arrays[name].write((), values)
    if "own_parameter" in arrays:
        arrays["own_parameter"].write((), joint_parameters(spec))


def _dimensions(spec: FitSpec) -> dict[str, int]:
    sizes = [component.size for component in spec.components]
    reported = [len(component.parameters) for component in spec.components]
    return {
        "partition": len(spec.partitions),
        "component": len(spec.components),
        "parameter": len(spec.parameters),
        "own": 0 if is_covariance_formed(spec) else len(joint_parameters(spec)),
        "subject": max(partition.subjects for partition in spec.partitions),
        "cluster": spec.clusters,
        "row": max(partition.rows for partition in spec.partitions),
        "column": len(design_columns(spec.layout)),
        "coordinate": max(sizes),
        "slot": max(reported),
        "field": len(VECTORS) + len(MATRICES) * max(sizes),
        "stacked": sum(sizes),
        "reported": sum(reported),
        "resample": spec.options.resamples or 0,
    }
