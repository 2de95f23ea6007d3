"""The count of rows read and dropped, and the sentences that report it."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from plhpc.data.columns.rows import ADDED, Rows
from plhpc.data.notes import Note, warnings_among
from plhpc.data.text import listing
from plhpc.design import Booleans, DataSummary
from plhpc.errors import InputError
from plhpc.tables.display import counted

_MOST_SENTENCES = 4


@dataclass(frozen=True)
class Losses:
    """The rows that were dropped, why, and the key that would keep them."""

    source: str
    sentences: tuple[str, ...] = ()

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Lead an error about the rows that are left with these. One about a row needs none."""
        try:
            yield
        except InputError as error:
            if not self.sentences or re.match(rf"{re.escape(self.source)}.*?, row \d", str(error)):
                raise
            lead = " ".join(self.sentences)
            raise InputError(f"{lead} In the rows that are left: {error}") from None


class RowCounts:
    def __init__(self, source: str, subject: str, required: Mapping[str, Sequence[str]]) -> None:
        """`required` lists by outcome the columns that a row needs, to count for it."""
        self.source = source
        self.notes: list[Note] = []
        self.coded: Counter[str] = Counter()
        self.outcomes = required
        self.scheduled: set[str] = set()
        """The outcomes whose model reads a blank as a missed visit."""
        self.once: set[str] = set()
        """The outcomes that count in subjects, and not in rows."""
        self.removed: Mapping[str, int] = {}
        """By the job's key, the rows that its step left out before any were counted here."""
        self.losses = Losses(source)
        self._subject = subject
        self._varying: set[str] = set()
        self._gapped: set[str] = set()
        self._rows = 0
        self._subjects = 0
        self._missed = 0
        self._missing: Counter[str] = Counter()
        self._used: Counter[str] = Counter()

    def add(self, rows: Rows) -> Booleans:
        """Count a piece, and return (rows,) which of them count for some outcome."""
        absent = {name: np.isnan(values) for name, values in rows.values.items()}
        absent[self._subject] = rows.subject < 0
        blank = np.logical_and.reduce(list(absent.values())) | (rows.number == ADDED)
        self._rows += int(np.count_nonzero(~blank))
        missed = np.zeros(len(rows), dtype=bool)
        for outcome in self.scheduled & absent.keys():
            missed |= absent[outcome] & ~absent[self._subject]
        self._missed += int(np.count_nonzero(missed))
        expected = ~(missed | blank)
        for name, cells in absent.items():
            self._missing[name] += int(np.count_nonzero(cells & expected))
        counts = np.zeros(len(rows), dtype=bool)
        for outcome, names in self.outcomes.items():
            usable = ~np.logical_or.reduce([absent[name] for name in (self._subject, *names)])
            self._used[outcome] += int(np.count_nonzero(usable))
            counts |= usable
        return counts

    def look_for_gaps(self, rows: Rows, columns: Set[str]) -> None:
        """Note the columns that are given for a subject in some of its rows and not in others."""
        subject = rows.subject - rows.subject.min()
        subjects = subject.max() + 1
        for name in (columns & rows.values.keys()) - self.outcomes.keys() - self._varying:
            values, own = rows.values[name], np.full(subjects, np.nan)
            gaps = np.isnan(values)
            given = ~gaps if (gapped := gaps.any()) else slice(None)
            own[subject[given]] = values[given]
            if (own[subject[given]] != values[given]).any():
                self._varying.add(name)
            elif gapped and not np.isnan(own[subject[gaps]]).all():
                self._gapped.add(name)

    def close(self, subjects_read: int, subjects_kept: int) -> None:
        """Refuse an outcome that has no rows, and put the counts into words."""
        steps = [
            f"{key} leaves out {counted(count, 'row')}."
            for key, count in self.removed.items()
            if count
        ]
        if not self._rows:
            raise InputError(" ".join([*steps, f"{self.source} has no rows to fit."]))
        self._subjects = subjects_read
        if coded := [f"{count:,} in {name}" for name, count in self.coded.items() if count]:
            self.notes.append(Note(f"Codes read as missing: {listing(coded)}."))
        alike: dict[tuple[int, str], list[str]] = {}
        for outcome in self.outcomes:
            reasons = self._reasons(outcome)
            why = listing([f"{name} in {n:,}" for name, n in reasons.items()])
            if not self._used[outcome]:
                none = (
                    f"{self.source}: none of the {counted(self._rows, 'row')} can be used for "
                    f'"{outcome}". Missing: {why or outcome}.'
                )
                raise InputError(" ".join([*steps, none, *self._remedies()]))
            if self._missed:
                blank = counted(self._missed, "blank row")
                self.notes.append(Note(f"{outcome}: {blank} read as missed visits."))
            dropped = self._rows - self._missed - self._used[outcome]
            if dropped and outcome not in self.once:
                cause = "" if list(reasons) == [outcome] else f" ({why})"
                alike.setdefault((dropped, cause), []).append(outcome)
        sentences = [
            f"{listing(outcomes)}: {dropped:,} of {self._rows:,} rows dropped for missing "
            f"values{cause}."
            for (dropped, cause), outcomes in sorted(alike.items(), key=lambda item: -item[0][0])
        ]
        if len(sentences) > _MOST_SENTENCES:
            fewest, most = min(alike)[0], max(alike)[0]
            causes = [f"{name} in {n:,}" for name, n in self._missing.most_common() if n]
            span = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
            sentences = [
                f"{sum(map(len, alike.values())):,} outcomes: "
                f"{span} of {self._rows:,} rows dropped for missing values "
                f"({listing(causes, 5)})."
            ]
        if sentences:
            sentences[-1] = " ".join([sentences[-1], *self._remedies()])
        self.losses = Losses(self.source, (*steps, *sentences))
        self.notes += [Note(sentence, "warning") for sentence in sentences]
        if gone := subjects_read - subjects_kept:
            self.notes.append(
                Note(f"{counted(gone, 'subject')} dropped for having no usable row.", "warning")
            )

    def summary(self, layout: DataSummary) -> dict[str, Any]:
        outcomes = {
            outcome: {
                "rows": response.rows,
                "subjects": response.subjects,
                "dropped": (self._subjects if response.once else self._rows - self._missed)
                - response.rows,
                "missing": self._reasons(outcome),
            }
            for outcome, response in layout.responses.items()
        }
        read = {"source": self.source, "rows": self._rows, "subjects": self._subjects}
        read["removed"] = dict(self.removed)
        notes, cautions = [note.text for note in self.notes], warnings_among(self.notes)
        return {**read, "outcomes": outcomes, "notes": notes, "cautions": cautions}

    def _remedies(self) -> Iterator[str]:
        if fillable := sorted(self._gapped - self._varying):
            yield (
                "To carry a value that is given once to all of a subject's rows, give "
                f"subject_columns = {json.dumps(fillable, ensure_ascii=False)}."
            )
        if self._missing[self._subject] * 2 >= self._rows:
            yield f'Every row needs its subject in "{self._subject}", so fill the ids down.'

    def _reasons(self, outcome: str) -> dict[str, int]:
        names = (self._subject, *self.outcomes[outcome])
        return {name: self._missing[name] for name in names if self._missing[name]}
