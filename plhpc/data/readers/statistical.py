"""The data files of SAS, Stata and SPSS."""

import mmap
import re
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.readers.dates import sas_days, spss_days, stata_days, timestamps
from plhpc.data.readers.extras import choose, reading
from plhpc.data.readers.frames import read_frame
from plhpc.data.readers.table import SourceTable, count_matches, find_columns
from plhpc.data.text_files import check_expansion, decode
from plhpc.design import Floats


@dataclass(frozen=True)
class _Format:
    kind: str
    function: str
    """The reader in pyreadstat."""
    days: Callable[[Floats, str], Floats | None]


READSTAT = {
    ".sas7bdat": _Format("a SAS file", "read_sas7bdat", sas_days),
    ".xpt": _Format("a SAS transport file", "read_xport", sas_days),
    ".dta": _Format("a Stata file", "read_dta", stata_days),
    ".sav": _Format("an SPSS file", "read_sav", spss_days),
    ".zsav": _Format("an SPSS file", "read_sav", spss_days),
}
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(?:MEMBER|MEMBV8)  HEADER RECORD!{7}")
_RECORD_BYTES = 80


def read_statistical(path: Path, wanted: Collection[str], options: DataOptions) -> SourceTable:
    form = READSTAT[path.suffix.lower()]
    with reading(path, form.kind, "pyreadstat", "stats") as pyreadstat, _members(path) as members:
        read = _Reader(getattr(pyreadstat, form.function), options.encoding)
        described = [read(member, metadataonly=True)[1] for member in members]
        names = [about.table_name or "" for about in described]
        fits = [count_matches(wanted, about.column_names) for about in described]
        several = len(members) > 1
        chosen = choose(path.name, "data set", names, fits, options.sheet) if several else 0
        header = described[chosen].column_names
        positions, notes = find_columns(wanted, header, path.name)
        stored = [header[k] for k in sorted({*positions.values()})]
        check_expansion(path, (described[chosen].number_rows or 0) * len(stored))
        frame, about = read(members[chosen], usecols=stored, disable_datetime_conversion=True)
        labels = {}
        for name in stored:
            if about.readstat_variable_types[name] != "string":
                display = about.original_variable_types[name] or ""
                if (days := form.days(frame[name].to_numpy(np.float64), display)) is not None:
                    frame[name] = timestamps(days)
                    continue
            if about.readstat_variable_types[name] == "float":
                frame[name] = frame[name].astype(np.float32)
            labels[name] = about.variable_value_labels.get(name)
    if several:
        notes.insert(0, Note(f'{path.name}: read the data set "{names[chosen]}".'))
    if path.suffix.lower() == ".xpt" and path.stat().st_size % _RECORD_BYTES:
        ending = f"A transport file is made of {_RECORD_BYTES}-byte records, and it ends within one"
        cut = f"{path.name} seems to be cut short, after {len(frame):,} rows. {ending}."
        notes.append(Note(f"{cut} Copy it again.", "warning"))
    named = {name: found for name, k in positions.items() if (found := labels.get(header[k]))}
    return replace(read_frame(frame, wanted, path.name), header=header, notes=notes, labels=named)


@dataclass(frozen=True)
class _Reader:
    """Calls pyreadstat, which gives up on a whole file for one label that it cannot decode."""

    function: Callable[..., tuple[pd.DataFrame, Any]]
    encoding: str | None

    def __call__(self, path: Path, **keys: Any) -> tuple[pd.DataFrame, Any]:
        try:
            return self.function(str(path), encoding=self.encoding, **keys)
        except Exception as error:
            if not re.search("decode|convert string|character set", str(error)):
                raise
        # Latin-1 keeps every byte, so each text can then be decoded by itself.
        frame, about = self.function(str(path), encoding="latin1", **keys)
        for name in frame:
            if about.readstat_variable_types[name] == "string":
                frame[name] = frame[name].map(self._decode, na_action="ignore")
        for name, labels in about.variable_value_labels.items():
            about.variable_value_labels[name] = {c: self._decode(t) for c, t in labels.items()}
        return frame, about

    def _decode(self, text: str) -> str:
        return decode(text.encode("latin1"), self.encoding)


@contextmanager
def _members(path: Path) -> Iterator[list[Path]]:
    """A file for each data set. pyreadstat would take a second one for rows of the first."""
    if path.suffix.lower() != ".xpt" or not path.stat().st_size:
        yield [path]
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [m.start() for m in _MEMBER.finditer(content) if m.start() % _RECORD_BYTES == 0]
        if len(starts) < 2:
            yield [path]
            return
        with tempfile.TemporaryDirectory() as folder:
            members = [Path(folder, f"{start}.xpt") for start in starts]
            for member, start, stop in zip(members, starts, [*starts[1:], None], strict=True):
                member.write_bytes(content[: starts[0]] + content[start:stop])
            yield members
