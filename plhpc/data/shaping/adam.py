"""Warnings for a CDISC ADaM file that is fitted as if it were a tidy table."""

from collections import Counter
from collections.abc import Collection

from plhpc.data.columns.cells import as_written, read_texts
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.notes import Note
from plhpc.data.readers.table import SourceTable
from plhpc.data.text import fold, listing
from plhpc.tables.display import counted

_ANALYSIS_VALUES = {"aval", "avalc", "chg", "pchg"}


def unheeded_columns(read: Collection[str], modelled: Collection[str]) -> list[str]:
    """Name the columns to look at, given those that a job reads and those that it models."""
    if _ANALYSIS_VALUES.isdisjoint(map(fold, read)):
        return []
    heeded = {"PARAMCD": modelled, "DTYPE": read}
    return [name for name, uses in heeded.items() if fold(name) not in map(fold, uses)]


def adam_warnings(table: SourceTable, unheeded: Collection[str]) -> list[Note]:
    counts = {name: Counter[str]() for name in unheeded if name in table.columns}
    for piece in table.pieces() if counts else ():
        for name, tally in counts.items():
            texts = read_texts(as_written(piece.cells[name]), ColumnUsage())
            tally.update(dict(zip(texts.words.to_pylist(), texts.counts.tolist(), strict=True)))
    found = []
    if len(parameters := sorted(counts.get("PARAMCD", ()))) > 1:
        found.append(
            f"{len(parameters):,} values of PARAMCD ({listing(parameters)}) are fitted as one "
            'outcome. Give stacked = { name = "PARAMCD", value = "AVAL" }, or choose one with '
            "where."
        )
    if derived := counts.get("DTYPE"):
        found.append(
            f"DTYPE marks {counted(derived.total(), 'row')} as imputed or derived "
            f"({listing(sorted(derived))}), but all are fitted as if observed. To leave them out, "
            "give where = 'DTYPE == \"\"'."
        )
    return [Note(text, "warning") for text in found]
