"""What is known by subfit: how each went, and the matrices J, K and A with their labels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from plhpc.errors import InputError
from plhpc.store.record import Record
from plhpc.store.spec import FitSpec, Receipt
from plhpc.validation import suggest

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array

_MOST_DENSE_ENTRIES = 25_000_000
_REPORTED = ("status", "iterations", "seconds", "worker", "loglik", "integration_error", "message")


def columns(spec: FitSpec, receipts: Sequence[Receipt]) -> dict[str, list[Any]]:
    """The columns of `Result.subfits` and subfits.csv."""
    return {
        "partition": [spec.partitions[receipt.partition].label for receipt in receipts],
        "component": [spec.components[receipt.component].label for receipt in receipts],
        **{field: [getattr(receipt, field) for receipt in receipts] for field in _REPORTED},
    }


def stacked_labels(record: Record) -> "pd.MultiIndex":
    """The partition, component and parameter of each row of J, K and A."""
    import pandas as pd

    spec = record.spec
    return pd.MultiIndex.from_tuples(
        [
            (spec.partitions[m].label, spec.components[c].label, spec.parameters[p].name)
            for m, c, p in record.coordinates().tolist()
        ],
        names=["partition", "component", "parameter"],
    )


def labelled(
    matrix: "csr_array", rows: "pd.Index[Any]", columns: "pd.Index[Any]"
) -> "pd.DataFrame":
    """An ordinary frame while that is small, and one of sparse columns beyond."""
    import pandas as pd

    if len(rows) * len(columns) <= _MOST_DENSE_ENTRIES:
        return pd.DataFrame(matrix.toarray(), rows, columns)
    # DataFrame.sparse.from_spmatrix would fill the gaps with NaN in some versions of pandas.
    by_column = matrix.tocsc()
    from_column = pd.arrays.SparseArray.from_spmatrix  # type: ignore[attr-defined]
    sparse = [from_column(by_column[:, [j]]) for j in range(len(columns))]
    return pd.DataFrame(dict(enumerate(sparse)), rows).set_axis(columns, axis=1)


def _position(label: object, labels: Sequence[str], noun: str) -> int:
    if str(label) not in labels:
        raise InputError(f'There is no {noun} "{label}". {suggest(str(label), labels)}')
    return labels.index(str(label))


def k_block(record: Record, partition: str | int, first: str, second: str) -> "pd.DataFrame":
    """One block of K, chosen by labels."""
    import pandas as pd

    spec = record.spec
    part = _position(partition, [each.label for each in spec.partitions], "partition")
    labels = [component.label for component in spec.components]
    pair = [_position(label, labels, "component") for label in (first, second)]
    rows, across = (
        pd.Index([spec.parameters[i].name for i in c.parameters[: c.size]], name="parameter")
        for c in (spec.components[index] for index in pair)
    )

    return pd.DataFrame(record.K_block(part, *pair), rows, across)
