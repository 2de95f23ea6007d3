"""Keys that were accepted but change nothing, which the user may believe to be at work."""

import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from plhpc.data.columns.column import DataColumn
from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.readers import NO_ENCODING, WITH_SHEETS
from plhpc.data.readers.table import SourceTable
from plhpc.data.text import loose
from plhpc.errors import InputError
from plhpc.validation import suggest


def idle_keys(
    options: DataOptions,
    source: Any,
    table: SourceTable,
    converted: Collection[str],
    used: Collection[str],
) -> list[Note]:
    """Warn of each, and refuse one that names no column, since that is a misspelling.

    `converted` are the columns that `missing` applies to, and `used` all those that the job uses.
    """
    derived, repeated = options.derive or {}, options.wide.columns if options.wide else {}
    known = [*table.header, *converted, *used, *derived, *repeated]
    reasons = list(_file_keys(options, source))
    for name in options.missing if isinstance(options.missing, dict) else ():
        _require("missing", name, known, table.name)
        if loose(name) not in map(loose, converted):
            reasons.append((f"missing.{name}", _why_not_converted(name, options)))
    for name in options.subject_columns or ():
        _require("subject_columns", name, known, table.name)
        if loose(name) not in map(loose, used):
            reasons.append((f'"{name}" in subject_columns', "the job does not use that column"))
    reasons += [
        (f"derive.{n}", "the job does not use that column") for n in derived if n not in used
    ]
    notes = [Note(f"{key} does nothing: {reason}.", "warning") for key, reason in reasons]
    stored = set(map(loose, table.header if derived else ()))
    return notes + [
        Note(f"derive.{name} takes the place of the column of that name in the data.")
        for name in derived
        if name in used and loose(name) in stored
    ]


def idle_date_format(options: DataOptions, columns: Iterable[DataColumn]) -> list[Note]:
    """Warn if no column of the model is a date, unless `where` may have read one."""
    if not options.date_format or options.where or any(c.kind == "date" for c in columns):
        return []
    reason = f'no column that the job uses holds dates of the form "{options.date_format}"'
    return [Note(f"date_format does nothing: {reason}.", "warning")]


def _file_keys(options: DataOptions, source: Any) -> Iterator[tuple[str, str]]:
    if options.sheet and _ending(source) not in WITH_SHEETS:
        yield "sheet", "only a workbook, an R file or a SAS transport file holds several tables"
    endings = {_ending(source), _ending(options.subject_data)}
    if options.encoding and endings <= {None, *NO_ENCODING}:
        yield "encoding", "these data need no code page"


def _ending(source: Any) -> str | None:
    return Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else None


def _why_not_converted(name: str, options: DataOptions) -> str:
    if name in (options.derive or {}):
        return "that column is derived. Give the codes of the columns that it comes from"
    return "the job reads no values from that column. To leave rows out, use where"


def _require(key: str, name: str, known: Iterable[str], source: str) -> None:
    if loose(name) not in map(loose, known):
        raise InputError(f'{key}: {source} has no "{name}". {suggest(name, known)}')
