"""What is known by subfit: how each went, and the matrices J, K and A with their labels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from plhpc.errors import InputError
from plhpc.settings import suggest
from plhpc.store.record import Record
from plhpc.store.study import Receipt, Study

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array

_MOST_DENSE_ENTRIES = 25_000_000
_REPORTED = ("status", "iterations", "seconds", "worker", "loglik", "integration_error", "message")


def columns(study: Study, receipts: Sequence[Receipt]) -> dict[str, list[Any]]:
    """The columns of `Result.subfits` and subfits.csv."""
    return {
        "partition": [study.partitions[receipt.partition].label for receipt in receipts],
        "component": [study.components[receipt.component].label for receipt in receipts],
        **{field: [getattr(receipt, field) for receipt in receipts] for field in _REPORTED},
    }


def stacked_labels(record: Record) -> "pd.MultiIndex":
    """The partition, component and parameter of each row of J, K and A."""
    import pandas as pd

    study = record.study
    return pd.MultiIndex.from_tuples(
        [
            (study.partitions[m].label, study.components[c].label, study.parameters[p].name)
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

    study = record.study
    part = _position(partition, [each.label for each in study.partitions], "partition")
    labels = [component.label for component in study.components]
    pair = [_position(label, labels, "component") for label in (first, second)]
    rows, across = (
        pd.Index([study.parameters[i].name for i in c.parameters[: c.size]], name="parameter")
        for c in (study.components[index] for index in pair)
    )

    return pd.DataFrame(record.K_block(part, *pair), rows, across)
